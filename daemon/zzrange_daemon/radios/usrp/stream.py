"""What the two streaming threads have in common."""

import threading
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from zzrange_daemon.radios.interface import BurstFault, RadioError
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

    def now_radio_samples(self) -> int:
        return self.ticks(self.device.usrp.get_time_now()) // self.ticks_per_sample

    def ticks(self, time_spec: Any) -> int:
        return int(time_spec.to_ticks(self.tick_rate_hz))

    def time_spec(self, samples: int) -> Any:
        return self.device.uhd.types.TimeSpec.from_ticks(samples * self.ticks_per_sample, self.tick_rate_hz)


@dataclass(frozen=True)
class Schedule:
    """When a stream starts, on the radio's clock and roughly on the host's."""

    timebase: Timebase
    start_radio_samples: int
    start_monotonic_s: float

    def overdue(self, since_monotonic_s: float, allowance_s: float) -> bool:
        """Whether the allowance has run out. It runs only once the stream has started."""
        return time.monotonic() > max(since_monotonic_s, self.start_monotonic_s) + allowance_s


class StreamThread(threading.Thread, ABC):
    """Moves samples in one direction, whatever the main thread is doing, and leaves UHD's streamer idle.

    The streamer has one user at a time, so it begins once the thread that was queued `before` it has
    finished.
    """

    def __init__(self, device: Device, schedule: Schedule, before: "StreamThread | None") -> None:
        super().__init__(daemon=True)
        self._before = before
        self.faults: frozenset[BurstFault] = frozenset()
        self.error: Exception | None = None
        self.stopping = threading.Event()
        # Not `join` or `is_alive`: once a signal has interrupted either, Python takes the thread for ended.
        self.finished = threading.Event()
        self._device = device
        self._schedule = schedule

    def raise_error(self) -> None:
        if self.error is not None:
            raise self.error

    def run(self) -> None:
        while self._before and not self.stopping.is_set():
            self._before = self._before.unfinished(POLL_S)
        for step in () if self._before else (self._stream, self._finish):
            try:
                with uhd_errors(self._device.label):
                    step()
            except Exception as error:  # The reader raises it, in its own thread.
                self.error = self.error or error
        self.finished.set()

    def unfinished(self, timeout_s: float) -> "StreamThread | None":
        """Who has the streamer after that wait: this thread, or if it was cancelled, the one before."""
        return self._before if self.finished.wait(timeout_s) else self

    def _fall_silent(self) -> RadioError:
        return RadioError(f"{self._device.label} has gone silent; check its power and its link to this host")

    @abstractmethod
    def _stream(self) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...
