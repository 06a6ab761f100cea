"""A source of summaries: a live radio or a replay, with its plan, calibration and recorder."""
