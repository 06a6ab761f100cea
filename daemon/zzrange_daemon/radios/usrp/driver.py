"""Loading UHD's Python module, and putting its exceptions into our terms."""

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.radios.interface import RadioError

_WAY_OUT = (
    "install the distribution's python3-uhd, and zzrange beside the distribution's NumPy, in an environment "
    "made by `/usr/bin/python3 -m venv --system-site-packages`"
)

# UHD raises RuntimeError for everything. These are the complaints that no retry mends.
_LASTING = re.compile(r"compatibility number|images_downloader|cannot cast|unknown key format", re.IGNORECASE)


def load_uhd() -> Any:
    """The `uhd` module, once it is known to be safe to stream with."""
    spec = importlib.util.find_spec("uhd")
    if spec is None or spec.origin is None:
        raise InputError(f'radio.driver = "uhd", but {sys.executable} has no uhd module; {_WAY_OUT}')
    folder = Path(spec.origin).parent
    if not np.__version__.startswith("1.") and any(map(_needs_numpy_1, folder.glob("libpyuhd*.so"))):
        raise InputError(
            f"the uhd module in {folder} was built for NumPy 1 and would crash under NumPy {np.__version__}; "
            f"run `pip install 'numpy<2'`, or {_WAY_OUT}"
        )
    # UHD's banners and its one-letter fault marks would break up our log, which reports the same things.
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "error")
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")
    try:
        return importlib.import_module("uhd")
    except (ImportError, AttributeError) as error:
        raise InputError(f"the uhd module in {folder} does not load ({error}); {_WAY_OUT}") from None


def _needs_numpy_1(extension: Path) -> bool:
    """Such an extension imports under NumPy 2, then crashes in the first `recv`.

    An extension holds the name of the module where it will look for NumPy's C interface. NumPy 2 moved that.
    """
    code = extension.read_bytes()
    return b"numpy.core._multiarray_umath" in code and b"numpy._core._multiarray_umath" not in code


@contextmanager
def uhd_errors(radio: str) -> Iterator[None]:
    """Turn what UHD raises into one line about `radio`."""
    try:
        yield
    except OperationError:
        raise
    except RuntimeError as error:
        reason = " ".join(str(error).split())
        if _LASTING.search(reason):
            raise InputError(f"UHD refuses {radio}: {reason}") from None
        raise RadioError(f"{radio} failed ({reason}); check its power and its link to this host") from None
