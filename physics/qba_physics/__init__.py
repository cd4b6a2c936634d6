"""The satellite channel and the key that it yields."""
