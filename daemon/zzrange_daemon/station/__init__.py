"""A live radio with its plan, calibration and recorder, and the checks that it is ready."""
