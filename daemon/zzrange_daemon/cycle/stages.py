"""The three stages of a cycle. Each sends one burst and reduces it to a few numbers."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from zzrange_daemon.cycle.bursts import BurstReader, InvalidCycle
from zzrange_daemon.cycle.plan import Row
from zzrange_daemon.cycle.result import SymbolDelays
from zzrange_daemon.dsp.sounding.analysis import Sounding
from zzrange_daemon.dsp.sounding.detection import Detection, detect
from zzrange_daemon.dsp.sounding.noise import Noise, NoiseMeter
from zzrange_daemon.dsp.toa.combiner import Combined
from zzrange_daemon.dsp.toa.receiver import Receiver, SignalLost
from zzrange_daemon.dsp.toa.window import Window


@dataclass
class SymbolStatistics:
    """Running counts of the TOA stage, and sums of its estimates about the sounding's delay."""

    symbols: int = 0
    lost_symbols: int = 0
    sum_samples: float = 0.0
    sum_samples2: float = 0.0
    sum_time_radio_samples: int = 0

    @property
    def mean_time_radio_samples(self) -> int:
        """The radio's time in the middle of the symbols that count."""
        return self.sum_time_radio_samples // self.symbols

    @property
    def mean_samples(self) -> float:
        return self.sum_samples / self.symbols

    @property
    def rmse_samples(self) -> float:
        """The paper's figure: the unbiased spread about the mean."""
        return float(
            np.sqrt(max(0, self.sum_samples2 - self.sum_samples * self.mean_samples) / (self.symbols - 1))
        )


def _require_most(good: int, count: int) -> None:
    if good < max(2, count / 2):
        raise InvalidCycle("too_few_symbols")


def noise_stage(bursts: BurstReader) -> Noise:
    plan = bursts.plan
    meter = NoiseMeter(plan.numerology, np.flatnonzero(plan.sounding_pilots))
    with closing(bursts.batches("noise", plan.ranging.noise_symbols)) as batches:
        for batch in batches:
            meter.add(batch.symbols, batch.good)
    _require_most(meter.symbols, plan.ranging.noise_symbols)
    noise = meter.result()
    if noise.has_spur:
        bursts.flags.add("interference")
    return noise


def snr_stage(bursts: BurstReader, noise: Noise) -> Detection:
    plan = bursts.plan
    with closing(bursts.batches("snr", plan.ranging.snr_symbols)) as batches:
        parts = [(batch.symbols.copy(), batch.good) for batch in batches]
    symbols, good = (np.concatenate(part) for part in zip(*parts, strict=True))
    _require_most(int(np.count_nonzero(good)), good.size)
    if not plan.ranging.settle_symbols:
        good[0] = False  # The burst's first period is partly empty, by the delay.
    detection = detect(symbols, good, plan.sounding_pilots, noise, plan.numerology)
    if detection is None:
        raise InvalidCycle("no_signal")
    return detection


def toa_stage(
    bursts: BurstReader, row: Row, sounding: Sounding, window: Window, statistics: SymbolStatistics
) -> Combined:
    """Shows the observer each batch as it comes. `statistics` is filled in even if the stage ends early."""
    numerology, ranging = bursts.plan.numerology, bursts.plan.ranging
    receiver = Receiver(row.frame(), sounding, window, numerology, ranging.method)
    count = ranging.toa_symbols - ranging.settle_symbols
    with closing(bursts.batches("toa", count, row, window.opens_radio_samples)) as batches:
        for batch in batches:
            statistics.lost_symbols += batch.good.size - int(np.count_nonzero(batch.good))
            try:
                index, delays_samples = receiver.receive(batch.first_index, batch.symbols, batch.good)
            except SignalLost:
                raise InvalidCycle("signal_lost") from None
            offsets_samples = delays_samples - window.delay_samples
            statistics.symbols += index.size
            statistics.sum_samples += float(offsets_samples.sum())
            statistics.sum_samples2 += float(offsets_samples @ offsets_samples)
            start, period = batch.burst_start_radio_samples, numerology.symbol_radio_samples
            statistics.sum_time_radio_samples += index.size * (start + period // 2) + period * int(
                index.sum()
            )
            if bursts.observer and index.size:
                toa_s = window.toa_s(delays_samples, bursts.skew_s)
                bursts.observer.on_symbols(SymbolDelays(index, toa_s, start + int(index[0]) * period))
    _require_most(count - statistics.lost_symbols, count)
    if statistics.symbols < 2:  # What is left may all be references.
        raise InvalidCycle("too_few_symbols")
    if (combined := receiver.combiner.result()) is None:
        raise InvalidCycle("signal_lost")
    return combined
