"""Ziv-Zakai-optimal pilot allocations: bounds, solvers and the table."""
