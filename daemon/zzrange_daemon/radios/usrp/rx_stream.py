"""Receiving: samples placed by their timestamps, and dealt out to the windows that want them."""

import queue
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zzrange_daemon.radios.interface import Samples
from zzrange_daemon.radios.usrp.device import Device
from zzrange_daemon.radios.usrp.stream import PATIENCE_S, POLL_S, Schedule, StreamThread

_CHUNK_S = 2.5e-3  # A hidden loss costs one chunk.
_QUEUE_CHUNKS = 200  # half a second for each window; beyond that the radio overruns, and memory stays bounded
_RESTART_LEAD_S = 0.1  # for the stop and the new start to reach the radio
_DRAIN_S = 0.3  # longer than the socket's buffer lasts
_LONGEST_PAUSE_S = 0.5  # between windows of one stream; this is ample for stopping and starting again
# A radio's first sample comes a little after the time asked for, out of filters that have not yet filled.
_EARLY_RADIO_SAMPLES = 512


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples, from `start` samples after the start of the stream's first window."""

    start: int
    samples: Samples

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)


@dataclass(eq=False)
class RxWindow:
    """[start, stop), counted as a chunk's start is."""

    start: int
    stop: int
    chunks: queue.SimpleQueue[Chunk] = field(default_factory=queue.SimpleQueue)
    over: bool = False  # No more chunks will come.


class RxStream(StreamThread):
    """Queues chunks whose timing is proven. Whatever lies between them was lost.

    UHD stamps only a chunk's first sample, and an N200's four-bit packet count hides the loss of 16 packets
    inside one. So each chunk is held back until the next timestamp shows that it ends where it should.

    The stream is continuous, because an N200 cannot be stopped part-way through a counted one. Stopping and
    starting take long, so it runs on through the pauses between windows that follow closely.
    """

    def __init__(self, device: Device, schedule: Schedule, before: StreamThread | None) -> None:
        super().__init__(device, schedule, before)
        self._windows: list[RxWindow] = []  # that still want chunks
        self._guard = threading.Lock()  # of that list, and of the decision to stop
        self._chunk_radio_samples = max(schedule.timebase.samples(_CHUNK_S), 1024)
        self._metadata = device.uhd.types.RXMetadata()
        self._held: Chunk | None = None
        self._grid_ticks: int | None = None  # how far the timestamps lie off whole samples
        self._overrun = False
        self._reached = -_EARLY_RADIO_SAMPLES
        self._progress_s = time.monotonic()

    @property
    def skew_radio_samples(self) -> float:
        return (self._grid_ticks or 0) / self._schedule.timebase.ticks_per_sample

    def add_window(self, start_radio_samples: int, count: int) -> RxWindow | None:
        """None if the stream is ending or the window is far off, so that it needs a new stream."""
        start = start_radio_samples - self._schedule.start_radio_samples
        with self._guard:
            end = self._windows[-1].stop if self._windows else start
            too_far = start > end + self._schedule.timebase.samples(_LONGEST_PAUSE_S)
            if too_far or start < self._reached or self.faults or self.error or self.stopping.is_set():
                return None
            self._windows.append(window := RxWindow(start, start + count))
        return window

    def next_chunk(self, window: RxWindow) -> Chunk | None:
        """Wait for a chunk. None when no more will come."""
        while True:
            running = not (window.over or self.finished.is_set())
            try:
                return window.chunks.get(running, POLL_S)
            except queue.Empty:
                if not running:
                    return None

    def release(self, window: RxWindow) -> None:
        """It wants no more. If no window does, this returns once the radio has stopped."""
        self._retire([window])
        if self.stopping.is_set():
            self.finished.wait()

    def _retire(self, windows: list[RxWindow]) -> None:
        with self._guard:
            for window in windows:
                window.over = True
            self._windows = [each for each in self._windows if not each.over]
            if not self._windows:
                self.stopping.set()

    def _stream(self) -> None:
        self._progress_s = time.monotonic()
        self._command("start_cont", self._schedule.start_radio_samples - _EARLY_RADIO_SAMPLES)
        while not self.faults and not self.stopping.is_set():
            samples = np.empty(self._chunk_radio_samples, np.complex64)
            if size := self._device.rx_stream.recv(samples, self._metadata, POLL_S):
                self._take(samples[:size])
            else:
                self._take_error()
            if self._schedule.overdue(self._progress_s, PATIENCE_S):
                raise self._fall_silent()

    def _take(self, samples: Samples) -> None:
        start, grid_ticks = self._position()
        if start < -2 * _EARLY_RADIO_SAMPLES:
            return  # left over from the stream before
        if self._grid_ticks is None:
            self._grid_ticks = grid_ticks
        if grid_ticks != self._grid_ticks:
            # UHD has restarted a B2xx or an X3x0 after an overrun, between two of our samples.
            self._restart_if_overrun()
            return
        self._release_if_ending_at(start)
        self._held = Chunk(start, samples)
        self._reached = start
        self._retire([each for each in self._windows if each.stop <= start])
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
        """The last timestamp, as the nearest sample of the stream and the ticks that are left over."""
        timebase = self._schedule.timebase
        step = timebase.ticks_per_sample
        samples, ticks = divmod(timebase.ticks(self._metadata.time_spec) + step // 2, step)
        return samples - self._schedule.start_radio_samples, ticks - step // 2

    def _release_if_ending_at(self, position: int) -> None:
        if self._held is None or self._held.stop != position:
            return
        for window in [each for each in self._windows if each.start < position]:
            while window.chunks.qsize() >= _QUEUE_CHUNKS and not window.over:
                time.sleep(_CHUNK_S)
            window.chunks.put(self._held)
        self._held = None
        self._progress_s = time.monotonic()

    def _restart_if_overrun(self) -> None:
        if self._overrun:
            self._overrun = False
            timebase = self._schedule.timebase
            self._command("stop_cont")
            self._command("start_cont", timebase.now_radio_samples() + timebase.samples(_RESTART_LEAD_S))

    def _finish(self) -> None:
        self._command("stop_cont")
        discard = np.empty(self._chunk_radio_samples, np.complex64)
        timeout = self._device.uhd.types.RXMetadataErrorCode.timeout
        stopped_s = time.monotonic()
        while not self._schedule.overdue(stopped_s, _DRAIN_S):
            self._device.rx_stream.recv(discard, self._metadata, POLL_S)
            # An N200 that is waiting to start sees the stop only once it has.
            quiet = self._metadata.error_code == timeout and self._schedule.overdue(stopped_s, POLL_S)
            if quiet or (self._metadata.end_of_burst and self._metadata.error_code != timeout):
                return

    def _command(self, mode: str, at_radio_samples: int | None = None) -> None:
        types = self._device.uhd.types
        command: Any = types.StreamCMD(getattr(types.StreamMode, mode))
        command.stream_now = at_radio_samples is None
        if at_radio_samples is not None:
            command.time_spec = self._schedule.timebase.time_spec(at_radio_samples)
        self._device.rx_stream.issue_stream_cmd(command)
