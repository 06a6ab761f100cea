"""The procedure of one measurement. Start reading at `measurement.py`."""
