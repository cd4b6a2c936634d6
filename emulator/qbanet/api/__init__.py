"""qbanet from Python and from pytest."""
