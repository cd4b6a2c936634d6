"""One-time key: where it comes from and how a node holds it."""
