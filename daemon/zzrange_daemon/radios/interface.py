"""What every radio offers."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from zzrange_common.errors import OperationError

Samples = NDArray[np.complex64]

# Each of these spoils the timing of a whole burst: it started late, the transmitter ran dry or lost
# packets, or a reference or oscillator was out of lock.
Fault = Literal["late", "underflow", "unlocked"]


class RadioError(OperationError):
    """The radio is absent, silent or will not lock. Opening it again may help."""


@dataclass(frozen=True, kw_only=True)
class RadioInfo:
    """The radio's set-up, as read back from it."""

    driver: str
    serials: tuple[str, ...]  # the transmitter's first
    sample_rate_hz: float
    center_frequency_hz: float | None
    tx_gain_db: float | None
    rx_gain_db: float | None
    clocking: str  # clock and time sources, in words; equal for equal set-ups
    sync_id: str  # new whenever the radios' time is set
    full_scale: float | None = 1.0  # I or Q at which samples clip
    tuning_id: str = ""  # new whenever the carrier's phase may have changed; empty if that is not known


@dataclass(frozen=True)
class Block:
    """Consecutive samples. They may be overwritten by the next read."""

    samples: Samples
    gaps: tuple[tuple[int, int], ...] = ()  # [start, stop) of lost samples, which are zero
    faults: frozenset[Fault] = frozenset()  # all that are known of the burst so far
    skew_samples: float = 0.0  # how much later than their places the burst's samples were taken; within ±0.5


class Capture(Protocol):
    """The received side of one burst."""

    @property
    def start_samples(self) -> int:
        """Radio time of the first sample sent, which is also that of the first received."""

    def read(self, count: int) -> Block:
        """Exactly the next `count` samples in time.

        The read that completes the burst waits for the transmitter's verdict, so its faults are final.
        After a fault the rest of the burst may come as one gap.
        """


class Radio(Protocol):
    """A transmitter and a receiver on one clock. Any call may raise `RadioError`."""

    @property
    def info(self) -> RadioInfo: ...

    def burst(self, period: Samples | None, count: int) -> AbstractContextManager[Capture]:
        """Send `period` over and over for `count` samples, or nothing if None, and receive meanwhile.

        However and whenever the block is left, the transmitter is then off and the radio is ready.
        """

    def set_tx_gain(self, gain_db: float) -> None: ...

    def close(self) -> None: ...
