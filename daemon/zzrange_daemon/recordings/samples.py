"""Reading any stretch of a sample file as complex64, without loading the rest.

The `sigmf` package is not used for this: it knows no gaps, and it refuses metadata that real recorders write.
"""

import bisect
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.radios.interface import Block, Samples
from zzrange_daemon.recordings.metadata import Metadata, Segment

_DATATYPE = re.compile(r"c(f32|f64|[iu]8|[iu]16|[iu]32)(_le|_be)?")


def component_type(datatype: str, source: Path) -> np.dtype[np.generic]:
    """The type of I and of Q in a SigMF datatype. With no byte order given, it is little-endian."""
    match = _DATATYPE.fullmatch(datatype)
    if not match:
        raise InputError(
            f"{source} has datatype {datatype!r}; ranging needs complex samples, such as cf32_le or ci16_le"
        )
    return np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


@dataclass(frozen=True)
class _Run:
    """Samples that are consecutive both in time and in the file."""

    start: int
    stop: int
    offset_bytes: int


class SampleFile:
    """Time is `core:global_index` where the captures give it. What the file lacks reads as gaps."""

    def __init__(self, path: Path, metadata: Metadata, offset_bytes: int = 0, size_bytes: int | None = None):
        self.path = path
        self._type = component_type(metadata.header.datatype, path)
        self._buffer = np.empty(0, np.complex64)
        if not path.is_file():
            raise InputError(f"cannot read {path}: there is no such file; keep it beside its metadata")
        try:
            self._file = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None
        size_bytes = path.stat().st_size if size_bytes is None else size_bytes
        try:
            self._runs = self._lay_out(metadata, offset_bytes, size_bytes)
        except InputError:
            self.close()
            raise
        self.samples = sum(run.stop - run.start for run in self._runs)
        self.start, self.stop = self._runs[0].start, self._runs[-1].stop

    @property
    def full_scale(self) -> float | None:
        """Integers clip at their ends. Floats may have any scale."""
        return None if self._type.kind == "f" else 1.0

    def _lay_out(self, metadata: Metadata, offset_bytes: int, size_bytes: int) -> list[_Run]:
        width, segments = 2 * self._type.itemsize, metadata.captures or (Segment(),)
        spare_bytes = metadata.header.trailing_bytes + sum(segment.header_bytes or 0 for segment in segments)
        first = (
            metadata.header.first_sample if segments[0].sample_start >= metadata.header.first_sample else 0
        )
        places = [segment.sample_start - first for segment in segments] + [
            (size_bytes - spare_bytes) // width
        ]
        runs: list[_Run] = []
        for segment, place, following in zip(segments, places, places[1:], strict=False):
            earliest = runs[-1].stop if runs else 0
            start = earliest if segment.global_index is None else segment.global_index
            if following < place or start < earliest:
                raise InputError(
                    f"{self.path} is cut short, or its captures are out of order; copy both files again"
                )
            offset_bytes += segment.header_bytes or 0
            runs.append(_Run(start, start + following - place, offset_bytes + place * width))
        return runs

    def read(self, start: int, count: int) -> Block:
        if self._buffer.size < count:
            self._buffer = np.empty(count, np.complex64)
        samples = self._buffer[:count]
        gaps, done = [], 0
        for index in range(bisect.bisect_right(self._runs, start, key=lambda run: run.stop), len(self._runs)):
            run = self._runs[index]
            low, high = max(run.start - start, 0), min(run.stop - start, count)
            if low >= count:
                break
            if low > done:
                gaps.append((done, low))
            self._fill(
                samples[low:high], run.offset_bytes + (start + low - run.start) * 2 * self._type.itemsize
            )
            done = high
        if done < count:
            gaps.append((done, count))
        for low, high in gaps:
            samples[low:high] = 0
        return Block(samples, tuple(gaps))

    def _fill(self, samples: Samples, offset_bytes: int) -> None:
        parts = samples.view(np.float32)
        raw = parts if self._type == parts.dtype else np.empty(parts.size, self._type)
        self._file.seek(offset_bytes)
        if self._file.readinto(raw.view(np.uint8).data) != raw.nbytes:
            raise OperationError(f"{self.path} became shorter while it was being read")
        if raw is not parts:
            with np.errstate(over="ignore"):
                parts[:] = raw
        if self._type.kind != "f":
            parts *= 2.0 ** (1 - 8 * self._type.itemsize)
            parts -= self._type.kind == "u"

    def close(self) -> None:
        self._file.close()
