"""The receiver's speed on one thread, from radio samples to delays: `python -m benchmarks.receiver`."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from benchmarks.report import least_seconds, print_table, verdict
from zzrange_daemon.cycle.air import Air, batch_symbols
from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.cycle.stages import noise_stage, snr_stage
from zzrange_daemon.cycle.station import open_radio
from zzrange_daemon.dsp.numerology import Numerology
from zzrange_daemon.dsp.receiver import Receiver
from zzrange_daemon.dsp.waveform import design_pilots
from zzrange_daemon.dsp.window import Window
from zzrange_daemon.settings.loader import load_settings
from zzrange_tablegen import read_table

SYMBOLS = 25_000
DELAY_SAMPLES = 8.157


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
        for batch in self.batches:
            scipy.fft.fft(batch[:, : self.numerology.fft_size])

    def padded(self, factor: int) -> np.ndarray:
        """The usual way: match the pilots, pad the inverse transform, take the tallest point."""
        numerology, size = self.numerology, factor * self.numerology.subcarriers
        turn = np.exp(2j * np.pi * numerology.bins * self.window.advance_radio_samples / numerology.fft_size)
        weights = np.fft.fftshift(self.pilots.conj() * turn).astype(np.complex64)
        low, delays = int(numerology.bins.min()), []
        rows = max(1, 65_536 // size)  # Staying in cache is worth a third of its time.
        for batch in self.batches:
            matched = scipy.fft.fft(batch[:, : numerology.fft_size])[:, low : low + weights.size] * weights
            for first in range(0, len(matched), rows):
                response = scipy.fft.ifft(matched[first : first + rows], size)
                delays.append(
                    np.abs(response[:, : int(numerology.prior_samples * factor) + 1]).argmax(axis=1)
                )
        return np.concatenate(delays) / factor


def record(power: np.ndarray, snr_db: float, prior_samples: float = 16, symbols: int = SYMBOLS) -> Stage:
    size = power.size
    numerology = Numerology(
        subcarriers=size,
        prior_samples=prior_samples,
        fft_size=4 * size,
        prefix_radio_samples=2 * size,
        offset_bins=size,
        sample_rate_hz=3.125e6,
    )
    changes = [f"sim.snr_db={snr_db}", f"sim.delay_s={DELAY_SAMPLES * numerology.sample_s}", "sim.seed=1"]
    settings = load_settings(None, [*changes, "sim.paced=false"])
    pilots = design_pilots(power, numerology, 1)
    plan = Plan(numerology, settings.ranging, design_pilots(np.full(size, 1 / size), numerology, 0), {})
    air = Air(open_radio(settings, numerology), plan, None, None)
    sounding = snr_stage(air, noise_stage(air))
    window = Window.around(sounding, numerology)
    row = Row("noncoherent", "convex", snr_db, power, lambda: pilots[None])
    batches = [batch.symbols.copy() for batch in air.batches("toa", symbols, row, window.opens_radio_samples)]
    assert len(batches[0]) == min(symbols, batch_symbols(numerology))
    return Stage(
        numerology, pilots, window, lambda: Receiver(pilots[None], sounding, window, numerology), batches
    )


def shipped_row(design_db: int, family: str = "convex") -> np.ndarray:
    table = read_table()
    return table.rows["noncoherent", family].power[table.snr_db.tolist().index(design_db)]


def rmse(delays: np.ndarray) -> float:
    return float(np.sqrt(np.mean((delays - DELAY_SAMPLES) ** 2)))


def against_baselines(snr_db: int, most_floors: float) -> None:
    stage = record(shipped_row(snr_db), snr_db)
    ours_rmse = rmse(stage.ours())
    matching = next(f for f in (16, 32, 64, 128, 256, 512, 1024) if rmse(stage.padded(f)) <= 1.01 * ours_rmse)
    ours, floor, padded = least_seconds([stage.ours, stage.floor, lambda: stage.padded(16)], 15)
    (finer,) = least_seconds([lambda: stage.padded(matching)], 3)
    padded_rmse = rmse(stage.padded(16))
    beats_padding = padded / ours >= 2.5 and ours_rmse <= padded_rmse
    rows = [
        (
            "zzrange",
            ours,
            ours_rmse,
            f"{ours / floor:.2f} floors, at most {most_floors}: ",
            ours / floor <= most_floors,
        ),
        ("the floor: the bare FFT", floor, None, "", None),
        ("padded 16×", padded, padded_rmse, f"{padded / ours:.1f} times ours, at least 2.5: ", beats_padding),
        (
            f"padded {matching}×, within 1 % of our RMSE",
            finer,
            rmse(stage.padded(matching)),
            f"{finer / ours:.1f} times ours",
            None,
        ),
    ]
    print_table(
        f"The {snr_db} dB row at {snr_db} dB, {SYMBOLS:,} symbols",
        ["receiver", "ms", "RMSE in samples", ""],
        (
            (
                name,
                f"{seconds * 1e3:.1f}",
                f"{error:.4f}" if error else "",
                note + ("" if met is None else verdict(met)),
            )
            for name, seconds, error, note, met in rows
        ),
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
    against_baselines(0, 2.5)
    against_baselines(20, 4)
    growth()
