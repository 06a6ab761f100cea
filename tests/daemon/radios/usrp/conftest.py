import os

import pytest

from zzrange_common.errors import InputError
from zzrange_daemon.radios.usrp.driver import load_uhd


@pytest.fixture(scope="session")
def uhd():
    try:
        return load_uhd()
    except InputError as error:
        refuse = pytest.fail if os.environ.get("ZZRANGE_REQUIRE_UHD") == "1" else pytest.skip
        reason = str(error).partition(";")[0]
    return refuse(f"UHD cannot be used: {reason}")
