"""The log, and what systemd is told."""
