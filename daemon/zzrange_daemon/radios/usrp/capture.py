"""One burst, as the measurement cycle reads it."""

import time

import numpy as np

from zzrange_daemon.radios.interface import Block, Fault, Samples
from zzrange_daemon.radios.usrp.clocks import Clocks
from zzrange_daemon.radios.usrp.driver import uhd_errors
from zzrange_daemon.radios.usrp.pump import Pump, Schedule
from zzrange_daemon.radios.usrp.receiver import Chunk, Receiver
from zzrange_daemon.radios.usrp.sender import Sender

_LOCK_POLL_S = 0.5


class UsrpCapture:
    """Joins the receiver's chunks into blocks, and gathers the faults of both streams and the clocks."""

    def __init__(
        self, schedule: Schedule, receiver: Receiver, sender: Sender | None, clocks: Clocks, *, locked: bool
    ) -> None:
        self._schedule = schedule
        self._receiver = receiver
        self._pumps: list[Pump] = [receiver] if sender is None else [receiver, sender]
        self._clocks = clocks
        self._locked = locked
        self._polled_s = time.monotonic()
        self._buffer = np.empty(0, np.complex64)
        self._chunk: Chunk | None = None
        self._position = 0

    @property
    def start_samples(self) -> int:
        return self._schedule.start_samples

    @property
    def complete(self) -> bool:
        return self._position == self._schedule.count

    @property
    def faults(self) -> frozenset[Fault]:
        unlocked: frozenset[Fault] = frozenset() if self._locked else frozenset({"unlocked"})
        return unlocked.union(*(pump.faults for pump in self._pumps))

    def start(self) -> None:
        for pump in self._pumps:
            pump.start()

    def stop(self) -> None:
        for pump in self._pumps:
            pump.stopping.set()
        self._join()

    def read(self, count: int) -> Block:
        if not 0 <= count <= self._schedule.count - self._position:
            raise ValueError(
                f"{count} samples from {self._position} are not in a burst of {self._schedule.count}"
            )
        if count > len(self._buffer):
            self._buffer = np.empty(count, np.complex64)
        samples = self._buffer[:count]
        gaps = self._fill(samples)
        self._position += count
        if self.complete:
            self._receiver.stopping.set()
            self._join()
        self.raise_stream_error()
        if self.complete or time.monotonic() > self._polled_s + _LOCK_POLL_S:
            with uhd_errors(self._clocks.label):
                self._locked &= self._clocks.locked() and (not self.complete or self._clocks.in_step())
            self._polled_s = time.monotonic()
        return Block(samples, gaps, self.faults, self._receiver.skew_samples)

    def raise_stream_error(self) -> None:
        for pump in self._pumps:
            if pump.error is not None:
                raise pump.error

    def _fill(self, samples: Samples) -> tuple[tuple[int, int], ...]:
        """Copy in what was received, zero the rest, and return where the rest is."""
        gaps: list[tuple[int, int]] = []
        done = 0
        while done < len(samples):
            here = self._position + done
            chunk = self._chunk_reaching(here)
            wanted = len(samples) - done
            if chunk is not None and chunk.start <= here:
                size = min(wanted, chunk.stop - here)
                samples[done : done + size] = chunk.samples[here - chunk.start :][:size]
            else:
                size = wanted if chunk is None else min(wanted, chunk.start - here)
                samples[done : done + size] = 0
                gaps.append((done, done + size))
            done += size
        return tuple(gaps)

    def _chunk_reaching(self, position: int) -> Chunk | None:
        while self._chunk is None or self._chunk.stop <= position:
            self._chunk = self._receiver.next_chunk()
            if self._chunk is None:
                break
        return self._chunk

    def _join(self) -> None:
        for pump in self._pumps:
            if pump.ident is not None:
                pump.finished.wait()
