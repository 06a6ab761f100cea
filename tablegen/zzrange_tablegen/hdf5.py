"""Reading an HDF5 file that may be damaged, without letting the library hang or crash on it."""

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from zzrange_common.errors import InputError
from zzrange_tablegen.conventions import Floats

_MAX_FILE_BYTES = 128 << 20
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class FormatError(Exception):
    """What is wrong inside a file, in words that can follow its name."""


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, read whole into memory. Whatever goes wrong in the block becomes an `InputError`."""
    data = _read(path)
    try:
        if _SIGNATURE not in data:
            raise FormatError("it is not an HDF5 file")
        _check_string_heaps(data)
        with h5py.File(io.BytesIO(data), "r") as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # h5py reports damage through a dozen exception types.
        reason = error if isinstance(error, FormatError) else "it is truncated or damaged"
        raise InputError(
            f"{path} is not a usable table: {reason}; copy it again, or make one with zzrange-tablegen build"
        ) from None


def member(group: h5py.Group, name: str, kind: type) -> h5py.HLObject:
    """A group or dataset that is stored in this very file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink) or not isinstance(group[name], kind):
        raise FormatError(f"it has no {kind.__name__.lower()} {group.name.rstrip('/')}/{name}")
    return group[name]


def attribute(group: h5py.Group, name: str) -> object:
    """One value as a plain Python object, or None. MATLAB writes one value as an array of one."""
    if name not in group.attrs:
        return None
    values = np.ravel(group.attrs[name]).tolist()
    value = values[0] if len(values) == 1 else values
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def numbers(group: h5py.Group, name: str, shape: tuple[int, ...]) -> Floats:
    """A dataset of the given shape, read-only."""
    dataset = member(group, name, h5py.Dataset)
    if dataset.shape != shape:
        raise FormatError(f"{dataset.name} has shape {dataset.shape}, not {shape}")
    if dataset.dtype.kind not in "biuf" or dataset.external or dataset.is_virtual:
        raise FormatError(f"{dataset.name} does not hold plain real numbers")
    # A chunk's size has no checksum of its own, and the library trusts it.
    as_built = dataset.fletcher32 and dataset.chunks == shape and not dataset.compression
    if as_built and dataset.id.get_storage_size() != dataset.size * dataset.dtype.itemsize + 4:
        raise FormatError(f"{dataset.name} is damaged")
    values: Floats = dataset[()].astype(np.float64)
    values.flags.writeable = False
    return values


def _read(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if path.is_file() and size <= _MAX_FILE_BYTES:
            return path.read_bytes()
        reason = f"it is over {_MAX_FILE_BYTES >> 20} MiB" if path.is_file() else "it is not a regular file"
    except (OSError, ValueError) as error:
        reason = str(getattr(error, "strerror", error))
    raise InputError(f"cannot read the table {path}: {reason}; check the path")


def _check_string_heaps(data: bytes) -> None:
    """Walk the heaps that hold strings. They have no checksum, and a wrong size loops the library."""
    for heap in re.finditer(b"GCOL\x01", data):
        position = heap.start() + 16
        end = heap.start() + struct.unpack_from("<Q", data, heap.start() + 8)[0]
        while position + 16 <= end <= len(data):
            index, size = struct.unpack_from("<H6xQ", data, position)
            position += 16 + (size + 7) // 8 * 8 if index else size
            if index == 0 and position != end:
                raise FormatError("its strings are damaged")
        if not position <= end <= len(data):
            raise FormatError("it is truncated or damaged")
