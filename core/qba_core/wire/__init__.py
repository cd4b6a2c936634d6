"""Everything that nodes say to each other and to the runner."""
