"""The settings: their schema, and reading them from a file and the command line."""
