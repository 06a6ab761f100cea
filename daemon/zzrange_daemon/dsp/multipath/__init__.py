"""The first path of a measured channel. Start reading at `estimate.py`."""
