"""What passes between the parent and its worker: pickled (word, value) pairs, each after its length.

The parent sends a call, which is a method of the worker's `Jobs` with its arguments, or ABANDON. The worker
sends PROGRESS and BATCH while it works, and then RESULT or ERROR.
"""

import pickle
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from zzrange_common.errors import OperationError

if TYPE_CHECKING:
    from zzrange_daemon.cycle.ranger import Ranger
    from zzrange_daemon.settings.schema import Settings

OpenRanger = Callable[["Settings", Any], "Ranger"]

ABANDON = "abandon"
PROGRESS, BATCH, RESULT, ERROR = "progress", "batch", "result", "error"

_LENGTH = struct.Struct("!Q")


class Fault(OperationError):
    """The radio or the worker has failed. It stands for RadioError, whose module would import NumPy."""


class Abandoned(Exception):
    """The cycle was cut short on request, and the transmitter is off."""


def frame(word: str, value: object = None) -> bytes:
    data = pickle.dumps((word, value), pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def take(buffer: bytearray) -> tuple[str, Any] | None:
    """Remove the first pair from `buffer`, if all of it has come."""
    if len(buffer) < _LENGTH.size or len(buffer) < (end := _LENGTH.size + _LENGTH.unpack_from(buffer)[0]):
        return None
    pair: tuple[str, Any] = pickle.loads(buffer[_LENGTH.size : end])
    del buffer[:end]
    return pair
