"""Plumbing that the three programs share. Nothing here is public."""
