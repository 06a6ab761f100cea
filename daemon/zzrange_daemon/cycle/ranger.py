"""What the service needs of a source of measurements, live or recorded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from zzrange_daemon.cycle.calibration import Calibration
    from zzrange_daemon.radios.interface import RadioInfo
    from zzrange_daemon.settings.schema import Settings
    from zzrange_protocol.messages import Summary, Toa
    from zzrange_tablegen.table import Table


class EndOfRecording(Exception):
    """A replay has no more cycles."""


class Observer(Protocol):
    """Follows a cycle. Either method may raise to abandon it, which turns the transmitter off."""

    def on_batch(self, batch: Toa) -> None: ...

    def on_progress(self) -> None:
        """A block of samples has arrived."""


class Ranger(Protocol):
    @property
    def info(self) -> RadioInfo: ...

    def measure(self, cycle: int, observer: Observer | None = None) -> Summary:
        """Run one cycle. Raises `RadioError` if the radio is gone, or `EndOfRecording`."""

    def reconfigure(self, settings: Settings, table: Table) -> None:
        """Take new settings between cycles. After an `InputError` the old ones still hold."""

    def calibrate(self, distance_m: float, summaries: Sequence[Summary]) -> Calibration:
        """Store the radios' own delay, from cycles measured at a known distance, and use it."""

    def close(self) -> None: ...
