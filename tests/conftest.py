import os

import pytest

# Before NumPy loads: parallel tests each get one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(autouse=True, scope="session")
def _state_of_our_own(tmp_path_factory):
    """No test reads or writes the user's own calibration."""
    os.environ.pop("STATE_DIRECTORY", None)
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
