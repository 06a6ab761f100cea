"""The delay of single symbols, and the error to expect of it."""
