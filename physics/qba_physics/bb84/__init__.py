"""Finite-key BB84 with two decoy intensities and a biased choice of basis."""
