"""Links that come and go: satellite passes, and measured loss against time."""
