"""The noise and SNR stages: finding the signal, and measuring its channel."""
