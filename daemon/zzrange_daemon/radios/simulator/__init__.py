"""A radio and a channel in software."""
