"""Key generation on sampled signals: from pulses to a secret key at each end."""
