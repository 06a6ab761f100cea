"""The receive side of a burst: samples placed by their timestamps."""

import queue
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from zzrange_daemon.radios.interface import Samples
from zzrange_daemon.radios.usrp.device import Device
from zzrange_daemon.radios.usrp.pump import PATIENCE_S, POLL_S, Pump, Schedule

_CHUNK_S = 2.5e-3
_QUEUE_CHUNKS = 200
_RESTART_LEAD_S = 0.1
_DRAIN_S = 0.3
# A radio's first sample comes a little after the time asked for, out of filters that have not yet filled.
_EARLY_SAMPLES = 512


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples, from `start` samples after the burst's first."""

    start: int
    samples: Samples

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)


class Receiver(Pump):
    """Queues chunks whose timing is proven. Whatever lies between them was lost.

    UHD stamps only a chunk's first sample, and an N200's four-bit packet count hides the loss of 16 packets
    inside one. So each chunk is held back until the next timestamp shows that it ends where it should.

    The stream is continuous, because an N200 cannot be stopped part-way through a counted one.
    """

    def __init__(self, device: Device, schedule: Schedule) -> None:
        super().__init__(device, schedule)
        self._chunks: queue.SimpleQueue[Chunk] = queue.SimpleQueue()
        self._chunk_samples = max(schedule.timebase.samples(_CHUNK_S), 1024)
        self._metadata = device.uhd.types.RXMetadata()
        self._held: Chunk | None = None
        self._grid_ticks: int | None = None  # how far the timestamps lie off whole samples
        self._overrun = False
        self._reached = -_EARLY_SAMPLES
        self._progress_s = time.monotonic()

    @property
    def skew_samples(self) -> float:
        return (self._grid_ticks or 0) / self._schedule.timebase.ticks_per_sample

    def next_chunk(self) -> Chunk | None:
        """Wait for a chunk. None when no more will come."""
        while True:
            running = not self.finished.is_set()
            try:
                return self._chunks.get(running, POLL_S)
            except queue.Empty:
                if not running:
                    return None

    def _stream(self) -> None:
        self._command("start_cont", self._schedule.start_samples - _EARLY_SAMPLES)
        while self._reached < self._schedule.count and not self.faults and not self.stopping.is_set():
            samples = np.empty(self._chunk_samples, np.complex64)
            if size := self._device.rx_stream.recv(samples, self._metadata, POLL_S):
                self._take(samples[:size])
            else:
                self._take_error()
            if self._schedule.overdue(self._progress_s, PATIENCE_S):
                raise self._fall_silent()

    def _take(self, samples: Samples) -> None:
        start, grid_ticks = self._position()
        if start < -2 * _EARLY_SAMPLES:
            return  # left over from the burst before
        if self._grid_ticks is None:
            self._grid_ticks = grid_ticks
        if grid_ticks != self._grid_ticks:
            # UHD has restarted a B2xx or an X3x0 after an overrun, between two of our samples.
            self._restart_if_overrun()
            return
        self._release_if_ending_at(start)
        self._held = Chunk(start, samples)
        self._reached = start
        self._progress_s = time.monotonic()

    def _take_error(self) -> None:
        codes = self._device.uhd.types.RXMetadataErrorCode
        code = self._metadata.error_code
        if code == codes.late:
            self.faults |= {"late"}
        elif code == codes.timeout:
            self._restart_if_overrun()  # An N200 stays stopped.
        elif code == codes.overflow and self._metadata.out_of_sequence:
            if self._metadata.has_time_spec:  # It is the time of the first sample lost.
                self._release_if_ending_at(self._position()[0])
        elif code == codes.overflow:
            self._overrun = True
            if self._grid_ticks is None:
                self.faults |= {"late"}  # No sample came from the start that was asked for.

    def _position(self) -> tuple[int, int]:
        """The last timestamp, as the nearest sample of the burst and the ticks that are left over."""
        timebase = self._schedule.timebase
        step = timebase.ticks_per_sample
        samples, ticks = divmod(timebase.ticks(self._metadata.time_spec) + step // 2, step)
        return samples - self._schedule.start_samples, ticks - step // 2

    def _release_if_ending_at(self, position: int) -> None:
        if self._held is None or self._held.stop != position:
            return
        while self._chunks.qsize() >= _QUEUE_CHUNKS and not self.stopping.is_set():
            time.sleep(_CHUNK_S)
        self._chunks.put(self._held)
        self._held = None
        self._progress_s = time.monotonic()

    def _restart_if_overrun(self) -> None:
        if self._overrun:
            self._overrun = False
            timebase = self._schedule.timebase
            self._command("stop_cont")
            self._command("start_cont", timebase.now_samples() + timebase.samples(_RESTART_LEAD_S))

    def _finish(self) -> None:
        self._command("stop_cont")
        discard = np.empty(self._chunk_samples, np.complex64)
        timeout = self._device.uhd.types.RXMetadataErrorCode.timeout
        stopped_s = time.monotonic()
        while not self._schedule.overdue(stopped_s, _DRAIN_S):
            self._device.rx_stream.recv(discard, self._metadata, POLL_S)
            # An N200 that is waiting to start sees the stop only once it has.
            quiet = self._metadata.error_code == timeout and self._schedule.overdue(stopped_s, POLL_S)
            if quiet or (self._metadata.end_of_burst and self._metadata.error_code != timeout):
                return

    def _command(self, mode: str, at_samples: int | None = None) -> None:
        types = self._device.uhd.types
        command: Any = types.StreamCMD(getattr(types.StreamMode, mode))
        command.stream_now = at_samples is None
        if at_samples is not None:
            command.time_spec = self._schedule.timebase.time_spec(at_samples)
        self._device.rx_stream.issue_stream_cmd(command)
