"""Speed and memory targets, each a ratio to a yardstick from the same run."""
