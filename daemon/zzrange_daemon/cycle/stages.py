"""The three stages of a cycle. Each sends one burst and reduces it to a few numbers."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from zzrange_daemon.cycle.air import Air, Spoiled
from zzrange_daemon.cycle.plan import Row
from zzrange_daemon.dsp.combiner import Combined
from zzrange_daemon.dsp.noise import Noise, NoiseMeter
from zzrange_daemon.dsp.receiver import Receiver, SignalLost
from zzrange_daemon.dsp.sounding import Detection, Sounding, detect
from zzrange_daemon.dsp.window import Window
from zzrange_protocol.messages import Toa


@dataclass
class Tally:
    """Running counts of the TOA stage, and sums of its estimates about the sounding's delay."""

    symbols: int = 0
    lost_symbols: int = 0
    sum_samples: float = 0.0
    sum_samples2: float = 0.0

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
        raise Spoiled("too_few_symbols")


def noise_stage(air: Air) -> Noise:
    plan = air.plan
    meter = NoiseMeter(plan.numerology, np.flatnonzero(plan.sounding_pilots))
    with closing(air.batches("noise", plan.ranging.noise_symbols)) as batches:
        for batch in batches:
            meter.add(batch.symbols, batch.good)
    _require_most(meter.symbols, plan.ranging.noise_symbols)
    return meter.result()


def snr_stage(air: Air, noise: Noise) -> Detection:
    plan = air.plan
    with closing(air.batches("snr", plan.ranging.snr_symbols)) as batches:
        parts = [(batch.symbols.copy(), batch.good) for batch in batches]
    symbols, good = (np.concatenate(part) for part in zip(*parts, strict=True))
    _require_most(int(np.count_nonzero(good)), good.size)
    if not plan.ranging.settle_symbols:
        good[0] = False  # The burst's first period is partly empty, by the delay.
    detection = detect(symbols, good, plan.sounding_pilots, noise, plan.numerology)
    if detection is None:
        raise Spoiled("no_signal")
    return detection


def toa_stage(air: Air, cycle: int, row: Row, sounding: Sounding, window: Window, tally: Tally) -> Combined:
    """Publishes each batch as it comes. `tally` is filled in even if the stage ends early."""
    numerology, ranging = air.plan.numerology, air.plan.ranging
    receiver = Receiver(row.frame(), sounding, window, numerology, mmse=ranging.method == "mmse")
    count = ranging.toa_symbols - ranging.settle_symbols
    with closing(air.batches("toa", count, row, window.opens_radio_samples)) as batches:
        for batch in batches:
            tally.lost_symbols += batch.good.size - int(np.count_nonzero(batch.good))
            try:
                index, delays_samples = receiver.receive(batch.first_index, batch.symbols, batch.good)
            except SignalLost:
                raise Spoiled("signal_lost") from None
            offsets_samples = delays_samples - window.delay_samples
            tally.symbols += index.size
            tally.sum_samples += float(offsets_samples.sum())
            tally.sum_samples2 += float(offsets_samples @ offsets_samples)
            if air.observer and index.size:
                sent_samples = batch.burst_start_samples + int(index[0]) * numerology.symbol_radio_samples
                message = Toa(
                    cycle=cycle,
                    symbol_index=tuple(index.tolist()),
                    symbol_toa_s=tuple(window.toa_s(delays_samples, air.skew_s).tolist()),
                    radio_time_samples=sent_samples,
                    sample_rate_hz=numerology.sample_rate_hz,
                )
                air.observer.on_batch(message)
    _require_most(count - tally.lost_symbols, count)
    if tally.symbols < 2:  # What is left may all be references.
        raise Spoiled("too_few_symbols")
    if (combined := receiver.combiner.result()) is None:
        raise Spoiled("signal_lost")
    return combined
