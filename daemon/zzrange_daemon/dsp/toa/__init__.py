"""The TOA stage: receiving its symbols, and adding them up to one delay."""
