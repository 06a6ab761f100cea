"""Bursts as batches of symbols. Symbols that were lost or clipped are marked, and faults end the cycle."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.cycle.result import Observer
from zzrange_daemon.dsp.arrays import Complex, Complex64, Mask
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.dsp.ofdm.waveform import modulate
from zzrange_daemon.radios.burst import Burst, burst
from zzrange_daemon.radios.interface import Block, Radio

Stage = Literal["noise", "snr", "toa"]

TAIL_SYMBOLS = 2  # sent after those that count, since the window may open that late

_BATCH_RADIO_SAMPLES = 400_000  # a few megabytes, which stay in the processor's cache
_BATCH_S = 0.13  # so that results, and a request to stop, never wait long
_CLIPPING = 0.98  # of full scale


class InvalidCycle(Exception):
    """The cycle cannot give a delay. The arguments are the flags that say why."""


class SampleSink(Protocol):
    """Is shown every sample that a cycle reads."""

    def begin(self, stage: Stage, row: Row | None, start_radio_samples: int) -> None: ...

    def write(self, block: Block) -> None: ...


@dataclass(frozen=True)
class Batch:
    first_index: int  # counted from the burst's first symbol
    symbols: Complex64  # (count, period); valid until the next batch
    good: Mask
    burst_start_radio_samples: int


def batch_symbols(numerology: Numerology) -> int:
    """A power of two that is short in both time and memory."""
    most = min(_BATCH_RADIO_SAMPLES / numerology.symbol_radio_samples, _BATCH_S / numerology.symbol_s)
    return 1 << int(np.log2(max(1, most)))


class BurstReader:
    """One cycle's use of a radio. `flags` gathers what went wrong along the way."""

    def __init__(self, radio: Radio, plan: Plan, observer: Observer | None, sink: SampleSink | None) -> None:
        self.plan, self.observer = plan, observer
        self.flags: set[str] = set()
        self.skew_s = 0.0  # of the latest block; see `Block.skew_radio_samples`
        self._radio, self._sink = radio, sink
        self._full_scale = radio.info.full_scale

    def batches(
        self, stage: Stage, count: int, row: Row | None = None, opens_radio_samples: int = 0
    ) -> Generator[Batch, None, None]:
        """Send the stage's signal, and yield `count` symbols after the settling ones.

        Close the generator to stop the burst early.
        """
        numerology, settle = self.plan.numerology, self.plan.ranging.settle_symbols
        period, size = numerology.symbol_radio_samples, batch_symbols(numerology)
        frame: Complex | None = (
            row.frame() if row else self.plan.sounding_pilots[None] if stage == "snr" else None
        )
        signal = None if frame is None else modulate(frame, numerology)
        # The TOA stage reads only each symbol's window; the others read it all.
        used = numerology.fft_size if row else period
        with burst(self._radio, signal, (settle + count + TAIL_SYMBOLS) * period) as capture:
            if self._sink:
                self._sink.begin(stage, row, capture.start_radio_samples)
            self._skip(capture, settle * period + opens_radio_samples, size * period)
            for first in range(0, count, size):
                block = self._read(capture, min(size, count - first) * period)
                symbols = block.samples.reshape(-1, period)
                good = self._intact(block, period, used) & self._unclipped(symbols)
                yield Batch(settle + first, symbols, good, capture.start_radio_samples)
            self._skip(capture, TAIL_SYMBOLS * period - opens_radio_samples, size * period)

    def _read(self, capture: Burst, count: int) -> Block:
        block = capture.read(count)
        if self._sink:
            self._sink.write(block)
        if self.observer:
            self.observer.on_progress()
        self.skew_s = block.skew_radio_samples / self.plan.numerology.sample_rate_hz
        if block.faults:
            raise InvalidCycle(*block.faults)
        return block

    def _skip(self, capture: Burst, count: int, most: int) -> None:
        for done in range(0, count, most):
            self._read(capture, min(most, count - done))

    def _intact(self, block: Block, period: int, used: int) -> Mask:
        intact = np.ones(block.samples.size // period, bool)
        for start, stop in block.gaps:
            intact[(start - used) // period + 1 : (stop - 1) // period + 1] = False
            self.flags.add("lost_samples")
        return intact

    def _unclipped(self, symbols: Complex64) -> Mask:
        """NaN and infinity count as clipped. Such symbols are zeroed, to keep them out of all sums."""
        limit = _CLIPPING * self._full_scale if self._full_scale else np.inf
        parts = symbols.view(np.float32)
        if parts.max() < limit and parts.min() > -limit:
            return np.ones(len(symbols), bool)
        unclipped: Mask = np.abs(parts).max(axis=1) < limit
        symbols[~unclipped] = 0
        self.flags.add("clipped")
        return unclipped
