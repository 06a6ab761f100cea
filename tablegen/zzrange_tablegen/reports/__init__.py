"""Ways to look at a finished table."""
