"""What a calibration may ask for, with or without a daemon. This imports nothing, so `--help` can show it."""

MAX_DISTANCE_M = 1e6
DEFAULT_CYCLES = 5
MAX_CYCLES = 1000
