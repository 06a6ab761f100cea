"""The receiver's speed on one thread, from radio samples to delays: `python -m benchmarks.receiver`."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from benchmarks.report import least_seconds, print_table, verdict
from zzrange_daemon.cycle.bursts import BurstReader, batch_symbols
from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.cycle.stages import noise_stage, snr_stage
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.dsp.ofdm.waveform import design_pilots
from zzrange_daemon.dsp.sounding.analysis import sound
from zzrange_daemon.dsp.toa.receiver import Receiver
from zzrange_daemon.dsp.toa.window import Window
from zzrange_daemon.settings.loader import load_settings
from zzrange_daemon.station.live import open_radio
from zzrange_tablegen import read_table

SYMBOLS = 25_000
TRUE_DELAYS = 16


@dataclass(frozen=True)
class Stage:
    """A TOA stage's samples in memory, in the daemon's own batches."""

    numerology: Numerology
    pilots: np.ndarray
    window: Window
    receiver: Callable[[], Receiver]
    batches: list[np.ndarray]

    def ours(self) -> np.ndarray:
        receiver, delays = self.receiver(), []
        for batch in self.batches:
            delays.append(receiver.receive(0, batch, np.ones(len(batch), bool))[1])
        receiver.combiner.result()
        return np.concatenate(delays)

    def floor(self) -> None:
        """In runs that stay in cache, which is the fastest way."""
        rows = max(8, 65_536 // self.numerology.fft_size)
        for batch in self.batches:
            for first in range(0, len(batch), rows):
                scipy.fft.fft(batch[first : first + rows, : self.numerology.fft_size])

    def padded(self, factor: int) -> np.ndarray:
        """The usual way: match the pilots, pad the inverse transform, take the tallest point."""
        numerology, size = self.numerology, factor * self.numerology.subcarriers
        turn = np.exp(2j * np.pi * numerology.bins * self.window.advance_radio_samples / numerology.fft_size)
        weights = np.fft.fftshift(self.pilots.conj() * turn).astype(np.complex64)
        low, delays = int(numerology.bins.min()), []
        rows = max(1, 65_536 // size)  # to stay in cache
        for batch in self.batches:
            matched = scipy.fft.fft(batch[:, : numerology.fft_size])[:, low : low + weights.size] * weights
            for first in range(0, len(matched), rows):
                response = scipy.fft.ifft(matched[first : first + rows], size)
                delays.append(
                    np.abs(response[:, : int(numerology.prior_samples * factor) + 1]).argmax(axis=1)
                )
        return np.concatenate(delays) / factor


def record(
    power: np.ndarray,
    snr_db: float,
    prior_samples: float = 16,
    symbols: int = SYMBOLS,
    delay_samples: float = 8.157,
) -> Stage:
    size = power.size
    numerology = Numerology(
        subcarriers=size,
        prior_samples=prior_samples,
        fft_size=4 * size,
        prefix_radio_samples=2 * size,
        offset_bins=size,
        sample_rate_hz=3.125e6,
    )
    changes = [f"sim.snr_db={snr_db}", f"sim.delay_s={delay_samples * numerology.sample_s}", "sim.seed=1"]
    settings = load_settings(None, [*changes, "sim.paced=false"])
    pilots = design_pilots(power, numerology, 1)
    plan = Plan(numerology, settings.ranging, design_pilots(np.full(size, 1 / size), numerology, 0), {})
    bursts = BurstReader(open_radio(settings, numerology), plan, None, None)
    sounding = sound(
        snr_stage(bursts, noise_stage(bursts)), plan.sounding_pilots, plan.corrections, numerology
    )
    window = Window.around(sounding, numerology)
    row = Row("noncoherent", "convex", snr_db, power, lambda: pilots[None])
    batches = [
        batch.symbols.copy() for batch in bursts.batches("toa", symbols, row, window.opens_radio_samples)
    ]
    assert len(batches[0]) == min(symbols, batch_symbols(numerology))
    return Stage(
        numerology, pilots, window, lambda: Receiver(pilots[None], sounding, window, numerology), batches
    )


def shipped_row(design_db: int, family: str = "convex") -> np.ndarray:
    table = read_table()
    return table.rows["noncoherent", family].power[table.snr_db.tolist().index(design_db)]


def against_baselines(snr_db: int, most_floors: float, least_lead: float | None) -> None:
    power = shipped_row(snr_db)
    # A grid's error depends on where the truth falls on it, so RMSE is pooled over many delays.
    delays = np.random.default_rng(0).uniform(1, 15, TRUE_DELAYS).tolist()
    trials = {delay: record(power, snr_db, symbols=4096, delay_samples=delay) for delay in delays}

    def rmse(receive: Callable[[Stage], np.ndarray]) -> float:
        return float(np.sqrt(np.mean([(receive(trial) - delay) ** 2 for delay, trial in trials.items()])))

    ours_rmse, padded_rmse = rmse(Stage.ours), {}
    for factor in (16, 32, 64, 128, 256, 512, 1024):
        padded_rmse[factor] = rmse(partial(Stage.padded, factor=factor))
        if padded_rmse[factor] <= 1.01 * ours_rmse:
            break
    stage = record(power, snr_db)
    ours, floor, padded = least_seconds([stage.ours, stage.floor, partial(stage.padded, 16)], 15)
    (finer,) = least_seconds([partial(stage.padded, factor)], 3)
    floors = f"{ours / floor:.2f} floors, at most {most_floors}: {verdict(ours / floor <= most_floors)}"
    lead = f"{padded / ours:.1f} times ours"
    if least_lead:
        met = padded / ours >= least_lead and ours_rmse <= padded_rmse[16]
        lead += f", at least {least_lead}: {verdict(met)}"
    rows = [
        ("zzrange", ours, f"{ours_rmse:.4f}", floors),
        ("the floor: the bare FFT", floor, "", ""),
        ("padded 16×", padded, f"{padded_rmse[16]:.4f}", lead),
        (
            f"padded {factor}×, within 1 % of our RMSE",
            finer,
            f"{padded_rmse[factor]:.4f}",
            f"{finer / ours:.1f} times ours",
        ),
    ]
    print_table(
        f"The {snr_db} dB row at {snr_db} dB, {SYMBOLS:,} symbols",
        ["receiver", "ms", "RMSE in samples", ""],
        ((name, f"{seconds * 1e3:.1f}", *rest) for name, seconds, *rest in rows),
    )


def growth() -> None:
    def row(size: int, prior_samples: int, symbols: int) -> tuple[object, ...]:
        stage = record(np.full(size, 1 / size), 0, prior_samples, symbols)
        ours, floor = least_seconds([stage.ours, stage.floor], 5)
        tracemalloc.start()
        receiver = stage.receiver()
        for batch in stage.batches:
            receiver.receive(0, batch, np.ones(len(batch), bool))
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return (
            size,
            prior_samples,
            symbols,
            f"{ours / symbols * 1e6:.2f}",
            f"{ours / floor:.1f}",
            f"{peak_bytes / 1e6:.1f}",
        )

    cases = [(64, 16, SYMBOLS), (64, 16, 10 * SYMBOLS), (1024, 64, 10_000), (3276, 234, 3000)]
    heads = ["K", "prior", "symbols", "µs a symbol", "floors", "peak MB"]
    print_table("Growth, on uniform pilots at 0 dB", heads, (row(*case) for case in cases))


if __name__ == "__main__":
    threadpool_limits(1)
    against_baselines(0, 2.5, 2.5)
    against_baselines(20, 4, None)
    growth()
