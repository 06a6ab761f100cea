"""Radios move timed blocks of samples and report faults. They know nothing of OFDM."""
