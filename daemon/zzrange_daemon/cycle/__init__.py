"""The measurement cycle: noise, SNR, select, transmit, estimate, report."""
