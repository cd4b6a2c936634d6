"""Real runs over a grid of scenario keys: a row for each, and plots of their figures."""
