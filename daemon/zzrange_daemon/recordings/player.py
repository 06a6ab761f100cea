"""A radio that gives back one cycle's bursts from a file, whatever it is asked to send."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from zzrange_common.errors import InputError
from zzrange_daemon.radios.interface import Block, Capture, RadioInfo, Samples
from zzrange_daemon.recordings.samples import SampleFile
from zzrange_daemon.recordings.script import StoredBurst


class Player:
    def __init__(self, file: SampleFile, bursts: Sequence[StoredBurst], info: RadioInfo) -> None:
        self.info = info
        self._file, self._bursts = file, iter(bursts)

    @contextmanager
    def burst(self, period: Samples | None, count: int) -> Iterator[Capture]:
        # A burst that the live cycle never reached has no samples, so it reads as lost.
        absent = StoredBurst(stage="toa", start_samples=self._file.stop, length_samples=0)
        yield _Playback(self._file, next(self._bursts, absent))

    def set_tx_gain(self, gain_db: float) -> None:
        raise InputError("a recording's TX gain cannot be changed; record again at the new gain")

    def close(self) -> None:
        """The file is its opener's to close."""


@dataclass
class _Playback:
    file: SampleFile
    burst: StoredBurst
    position: int = 0

    @property
    def start_samples(self) -> int:
        return self.burst.start_samples

    def read(self, count: int) -> Block:
        block = self.file.read(self.start_samples + self.position, count)
        self.position += count
        faults = self.burst.faults if self.position > self.burst.fault_at_samples else []
        return replace(block, faults=frozenset(faults), skew_samples=self.burst.skew_samples)
