"""What the service needs of a source of measurements, live or recorded.

The service's parent imports this, so it imports nothing heavy.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from zzrange_daemon.settings.schema import Settings
    from zzrange_protocol.messages import Message, Summary
    from zzrange_protocol.requests import Calibrate, Calibrated
    from zzrange_tablegen.table import Table


class EndOfRecording(Exception):
    """A replay has no more cycles."""


class Listener(Protocol):
    """Follows a cycle. Either method may raise to abandon it, which turns the transmitter off."""

    def publish(self, message: Message) -> None:
        """Any message of the cycle but its summary."""

    def on_progress(self) -> None:
        """A block of samples has arrived."""


class Ranger(Protocol):
    @property
    def driver(self) -> str: ...

    @property
    def band(self) -> str:
        """The occupied frequencies, in words."""

    def measure(self, cycle: int, listener: Listener | None = None) -> Summary:
        """Run one cycle. Raises `RadioError` if the radio is gone, or `EndOfRecording`."""

    def reconfigure(self, settings: Settings, table: Table) -> None:
        """Take new settings between cycles. After an `InputError` the old ones still hold."""

    def calibrate(self, request: Calibrate, cycles: Collection[int]) -> Calibrated:
        """Store what those cycles, which are recent, show of the radios, and use it."""

    def close(self) -> None: ...


OpenRanger = Callable[["Settings", "Table"], Ranger]
