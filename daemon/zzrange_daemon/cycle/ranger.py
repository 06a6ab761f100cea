"""What the service needs of a source of measurements, live or recorded."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from zzrange_daemon.radios.interface import RadioInfo
    from zzrange_daemon.settings.schema import Settings
    from zzrange_protocol.messages import Channel, Summary, Toa
    from zzrange_protocol.requests import Calibrate, Calibrated
    from zzrange_tablegen.table import Table


class EndOfRecording(Exception):
    """A replay has no more cycles."""


class Observer(Protocol):
    """Follows a cycle. Any method may raise to abandon it, which turns the transmitter off."""

    def on_batch(self, batch: Toa) -> None: ...

    def on_channel(self, channel: Channel) -> None: ...

    def on_progress(self) -> None:
        """A block of samples has arrived."""


class Ranger(Protocol):
    @property
    def info(self) -> RadioInfo: ...

    @property
    def band(self) -> str:
        """The occupied frequencies, in words."""

    def measure(self, cycle: int, observer: Observer | None = None) -> Summary:
        """Run one cycle. Raises `RadioError` if the radio is gone, or `EndOfRecording`."""

    def reconfigure(self, settings: Settings, table: Table) -> None:
        """Take new settings between cycles. After an `InputError` the old ones still hold."""

    def calibrate(self, request: Calibrate, summaries: Sequence[Summary]) -> Calibrated:
        """Store what those cycles, the latest, show of the radios, and use it."""

    def close(self) -> None: ...
