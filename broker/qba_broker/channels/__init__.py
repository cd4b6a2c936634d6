"""Authenticated, ordered and reliable channels, as pure code over any lossy carrier."""
