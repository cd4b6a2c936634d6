"""Four-state discrete-modulated continuous-variable key generation, in the asymptotic limit."""
