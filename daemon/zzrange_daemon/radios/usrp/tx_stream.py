"""One transmission."""

import os
import time
from contextlib import suppress

import numpy as np

from zzrange_daemon.radios.interface import Samples
from zzrange_daemon.radios.usrp.device import Device
from zzrange_daemon.radios.usrp.stream import PATIENCE_S, POLL_S, Schedule, StreamThread

# Between two sends the thread needs the GIL, and may have to wait for it. Long sends make that rare.
_CHUNK_S = 0.1
_LONGEST_CHUNK_RADIO_SAMPLES = 500_000
_TAIL_RADIO_SAMPLES = 64  # zeros that flush the interpolation filters
_STOP_PATIENCE_S = 0.6  # over twice what the radio can have queued
_REPEAT_END_S = 0.1  # longer than an N200 takes to discard what it holds


class TxStream(StreamThread):
    """Repeats a period from the scheduled start, and ends the burst at its end, a fault or a stop."""

    def __init__(
        self, device: Device, schedule: Schedule, period: Samples, count: int, before: StreamThread | None
    ) -> None:
        super().__init__(device, schedule, before)
        self._count = count
        packet_radio_samples = device.tx_stream.get_max_num_samps()
        about = min(schedule.timebase.samples(_CHUNK_S), _LONGEST_CHUNK_RADIO_SAMPLES, self._count)
        self._chunk_radio_samples = packet_radio_samples * (1 + about // packet_radio_samples)
        self._period_radio_samples = len(period)
        # UHD takes an array's bytes on trust, so it gets only contiguous complex64.
        self._tiled = np.tile(period.astype(np.complex64), 2 + self._chunk_radio_samples // len(period))
        self._event = device.uhd.types.TXAsyncMetadata()
        self._sent = 0
        self._acknowledged = False

    def _stream(self) -> None:
        schedule = self._schedule
        with suppress(OSError):  # An N200 runs dry in 84 ms, so go ahead of other work if allowed.
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
        while self._device.tx_stream.recv_async_msg(self._event, 0.0):
            pass  # reports on earlier bursts
        metadata = self._device.uhd.types.TXMetadata()
        metadata.time_spec = schedule.timebase.time_spec(schedule.start_radio_samples)
        progress_s = time.monotonic()
        while self._sent < self._count and not self.faults and not self.stopping.is_set():
            metadata.start_of_burst = metadata.has_time_spec = self._sent == 0
            first = self._sent % self._period_radio_samples
            size = min(self._chunk_radio_samples, self._count - self._sent)
            if taken := self._device.tx_stream.send(self._tiled[first : first + size], metadata, POLL_S):
                self._sent += taken
                progress_s = time.monotonic()
            elif schedule.overdue(progress_s, PATIENCE_S):
                raise self._fall_silent()
            self._read_reports(0.0)

    def _finish(self) -> None:
        """End the burst, and wait for the radio to say that the last sample has left.

        After a fault the radio discards up to the end of the burst and says nothing, so the end is repeated:
        the answer to that shows it idle, even if the first end was lost on the way.
        """
        if not self._sent:
            return
        metadata = self._device.uhd.types.TXMetadata()
        metadata.end_of_burst = True
        tail = np.zeros(_TAIL_RADIO_SAMPLES, np.complex64)
        began_s = time.monotonic()
        ended_s = None
        self._acknowledged = False
        while not self._acknowledged:
            hurried = self.stopping.is_set() or self.error is not None
            if self._schedule.overdue(began_s, _STOP_PATIENCE_S if hurried else PATIENCE_S):
                if ended_s is None:
                    raise self._fall_silent()
                self.faults = self.faults or frozenset({"underflow"})  # Nothing vouches for this burst.
                return
            due = ended_s is None or (self.faults and time.monotonic() > ended_s + _REPEAT_END_S)
            if due and self._device.tx_stream.send(tail, metadata, POLL_S) == len(tail):
                ended_s = time.monotonic()
            self._read_reports(POLL_S if ended_s else 0.0)

    def _read_reports(self, timeout_s: float) -> None:
        codes = self._device.uhd.types.TXMetadataEventCode
        while self._device.tx_stream.recv_async_msg(self._event, timeout_s):
            timeout_s = 0.0
            if self._event.event_code == codes.burst_ack:
                self._acknowledged = True
            elif self._event.event_code == codes.time_error:
                self.faults |= {"late"}
            elif self._event.event_code != codes.user_payload:
                self.faults |= {"underflow"}
