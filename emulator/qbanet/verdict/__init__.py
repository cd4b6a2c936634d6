"""The verdict comes from outside the protocol: from events alone."""
