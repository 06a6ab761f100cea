"""What `build` does unless told otherwise. This imports nothing, so `--help` can show it at once."""

SUBCARRIERS = 64
PRIOR_SAMPLES = 16.0
PILOT_COUNT = 8
SNR_DB = "-20:20:1"
CONVEX_TOLERANCE = 1e-6
INTEGER_TOLERANCE = 0.01
MAX_ITERATIONS = 2000
