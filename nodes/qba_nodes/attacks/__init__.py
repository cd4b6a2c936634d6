"""Byzantine behaviour. It wraps an honest player, which knows nothing of it."""
