"""What the two streaming threads have in common."""

import threading
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from zzrange_daemon.radios.interface import Fault, RadioError
from zzrange_daemon.radios.usrp.device import Device
from zzrange_daemon.radios.usrp.driver import uhd_errors

POLL_S = 0.05  # the longest that a thread blocks before it looks for a stop
PATIENCE_S = 1.5  # the longest that a working radio goes without progress


@dataclass(frozen=True)
class Timebase:
    """The receiver's time, in whole samples and whole ticks of its master clock."""

    device: Device
    tick_rate_hz: float
    ticks_per_sample: int

    def samples(self, duration_s: float) -> int:
        return round(duration_s * self.tick_rate_hz / self.ticks_per_sample)

    def now_samples(self) -> int:
        return self.ticks(self.device.usrp.get_time_now()) // self.ticks_per_sample

    def ticks(self, time_spec: Any) -> int:
        return int(time_spec.to_ticks(self.tick_rate_hz))

    def time_spec(self, samples: int) -> Any:
        return self.device.uhd.types.TimeSpec.from_ticks(samples * self.ticks_per_sample, self.tick_rate_hz)


@dataclass(frozen=True)
class Schedule:
    """When a burst starts, on the radio's clock and roughly on the host's, and how long it is."""

    timebase: Timebase
    start_samples: int
    start_monotonic_s: float
    count: int

    def overdue(self, since_monotonic_s: float, allowance_s: float) -> bool:
        """Whether the allowance has run out. It runs only once the burst has started."""
        return time.monotonic() > max(since_monotonic_s, self.start_monotonic_s) + allowance_s


class Pump(threading.Thread, ABC):
    """Moves one burst in one direction, whatever the main thread is doing, and leaves its stream idle."""

    def __init__(self, device: Device, schedule: Schedule) -> None:
        super().__init__(daemon=True)
        self.faults: frozenset[Fault] = frozenset()
        self.error: Exception | None = None
        self.stopping = threading.Event()
        # Not `join` or `is_alive`: once a signal has interrupted either, Python takes the thread for ended.
        self.finished = threading.Event()
        self._device = device
        self._schedule = schedule

    def run(self) -> None:
        for step in (self._stream, self._finish):
            try:
                with uhd_errors(self._device.label):
                    step()
            except Exception as error:  # The reader raises it, in its own thread.
                self.error = self.error or error
        self.finished.set()

    def _fall_silent(self) -> RadioError:
        return RadioError(f"{self._device.label} has gone silent; check its power and its link to this host")

    @abstractmethod
    def _stream(self) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...
