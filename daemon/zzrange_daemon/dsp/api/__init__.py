"""The estimators that users import. They check their input, then run the daemon's own."""
