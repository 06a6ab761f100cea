"""The parent process: when to measure, what requests do, and keeping the worker alive."""
