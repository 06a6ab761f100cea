"""Ranging error through the whole daemon on the simulator: `python -m benchmarks.accuracy [PART...]`.

A real `zzranged run` is reloaded for each true delay, and a real subscriber collects every estimate.
Intervals are 95 %, and cover the draw of delays as well as the noise.
"""

import itertools
import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.report import print_table, run_parts, verdict
from tests.daemon.harness import SHORT_CYCLES, Daemon
from zzrange_protocol import Summary, Toa

SAMPLE_S = 1.28e-6
PRIOR_SAMPLES = 16
CYCLE_SYMBOLS = 25_000
UNIFORM = {"ranging.family": '"uniform"'}
Changes = Mapping[str, object]


class Bench:
    def __init__(self, daemon: Daemon, config: Path) -> None:
        self._daemon, self._config = daemon, config
        self._seeds = itertools.count(1)
        self.random = np.random.default_rng(0)

    def cycle(self, snr_db: float, delay_samples: float, changes: Changes) -> tuple[Summary, np.ndarray]:
        """The summary, and each symbol's error in samples."""
        settings = {
            "sim.seed": next(self._seeds),
            "sim.snr_db": snr_db,
            "sim.delay_s": delay_samples * SAMPLE_S,
            "ranging.toa_symbols": CYCLE_SYMBOLS + 50,
            **changes,
        }
        self._config.write_text("".join(f"{key} = {value}\n" for key, value in settings.items()))
        self._daemon.control.reload()
        summary = self._daemon.control.measure()
        toas_s: list[float] = []
        while len(toas_s) < summary.symbols:
            toas_s += self._daemon.next(Toa, lambda batch: batch.cycle == summary.cycle).symbol_toa_s
        assert summary.valid, summary
        return summary, np.array(toas_s) / SAMPLE_S - delay_samples

    def delays(self, count: int) -> list[float]:
        """One random delay in each equal part of the prior."""
        return ((np.arange(count) + self.random.random(count)) * PRIOR_SAMPLES / count).tolist()

    def compare(self, snr_db: float, symbols: int, count: int, *variants: Changes) -> list["Pooled"]:
        """Each variant meets the same `count` delays and the same noise, so that ratios are known well."""
        cases = [(delay, next(self._seeds)) for delay in self.delays(count)]
        length = {"ranging.toa_symbols": symbols // count + 50}
        return [
            Pooled.of(
                [self.cycle(snr_db, delay, {"sim.seed": seed, **length, **changes}) for delay, seed in cases]
            )
            for changes in variants
        ]


def _half_width(values: np.ndarray) -> float:
    """Of the mean of one value a stratum, from the differences between neighbours."""
    return 1.96 * math.sqrt(np.mean(np.diff(values) ** 2) / 2 / values.size)


@dataclass(frozen=True)
class Pooled:
    squares: np.ndarray  # the mean square error of each cycle
    predicted: float

    @classmethod
    def of(cls, cycles: list[tuple[Summary, np.ndarray]]) -> "Pooled":
        predicted = math.sqrt(np.mean([summary.predicted_rmse_s**2 for summary, _ in cycles])) / SAMPLE_S
        return cls(np.array([np.mean(errors**2) for _, errors in cycles]), predicted)

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squares.mean())

    def __str__(self) -> str:
        return f"{self.rmse:.3g} ± {_half_width(self.squares) / self.squares.mean() / 2:.1%}"

    def over(self, other: "Pooled") -> tuple[float, str]:
        ratio = self.rmse / other.rmse
        contrast = self.squares / self.squares.mean() - other.squares / other.squares.mean()
        return ratio, f"{ratio:.3f} ± {ratio * _half_width(contrast) / 2:.3f}"


@contextmanager
def running() -> Iterator[Bench]:
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        settings = dict.fromkeys(SHORT_CYCLES) | {"sim.paced": False}
        with Daemon(settings, config=file.name) as daemon:
            daemon.valid_summary()
            daemon.control.pause()
            yield Bench(daemon, Path(file.name))


def selection(bench: Bench) -> None:
    def row(snr_db: int) -> tuple[object, ...]:
        uniform, ours = bench.compare(snr_db, 1_000_000 if -6 <= snr_db <= 2 else 200_000, 40, UNIFORM, {})
        ratio, text = ours.over(uniform)
        limit = 0.63 if snr_db >= 6 else {-2: 0.80, 0: 0.71}.get(snr_db, 1.03)
        foresight = ours.predicted / ours.rmse
        met = ratio <= limit and (snr_db < -8 or abs(foresight - 1) <= 0.2)
        return snr_db, uniform, ours, text, limit, f"{foresight:.2f}", verdict(met)

    heads = ["SNR dB", "uniform", "defaults", "ratio", "at most", "predicted / measured", ""]
    print_table("RMSE of one symbol, in samples", heads, map(row, (-15, -8, -6, -4, -2, 0, 6, 20)))


def paper(bench: Bench) -> None:
    def row(snr_db: int) -> tuple[object, ...]:
        nearest, ours = bench.compare(snr_db, 1_000_000, 40, {"ranging.selection": '"nearest"'}, {})
        return snr_db, nearest, ours, ours.over(nearest)[1]

    heads = ["SNR dB", "nearest row", "defaults", "ratio"]
    print_table("Against the paper's rule", heads, map(row, (-6, -4, -2, 0)))


def mmse(bench: Bench) -> None:
    def row(snr_db: int) -> tuple[object, ...]:
        # The gain is least at the prior's ends, so it takes many delays to weigh them fairly.
        size = (1_000_000, 200) if snr_db < 0 else (200_000, 40)
        ml, mean = bench.compare(snr_db, *size, {}, {"ranging.method": '"mmse"'})
        ratio, text = mean.over(ml)
        met = ratio <= 0.86 if snr_db < 0 else abs(ratio - 1) <= 0.02
        return snr_db, ml, mean, text, f"{mean.predicted / mean.rmse:.2f}", verdict(met)

    heads = ["SNR dB", "ml", "mmse", "ratio", "predicted / measured", ""]
    print_table("The posterior mean", heads, map(row, (-14, -8, 20)))


def combining(bench: Bench) -> None:
    def row(snr_db: int) -> tuple[object, ...]:
        delays = [0.0, *bench.delays(198), float(PRIOR_SAMPLES)]
        summaries = [bench.cycle(snr_db, delay, {})[0] for delay in delays]
        errors, mean_errors, std_errors = (
            np.array([getattr(summary, key) for summary in summaries]) / SAMPLE_S - truth
            for key, truth in (("toa_s", delays), ("mean_toa_s", delays), ("toa_std_error_s", 0))
        )
        covered = np.mean(np.abs(errors) <= 2 * std_errors)
        doubt = 1.96 * math.sqrt(0.954 * 0.046 / len(delays))
        flagged = sum(bool(set(summary.flags) - {"near_edge"}) for summary in summaries)
        met = np.abs(errors).max() <= 0.01 and abs(covered - 0.954) <= doubt
        worst = (f"{np.abs(each).max():.2g}" for each in (errors, mean_errors))
        return snr_db, *worst, f"{covered:.1%} ± {doubt:.1%}", flagged, verdict(met)

    heads = ["SNR dB", "worst toa_s", "worst mean_toa_s", "within 2 standard errors", "wrongly flagged", ""]
    print_table("Whole cycles: error in samples over 200 delays", heads, map(row, (-15, 0, 20)))


def _echo(late_samples: float, gain_db: float, phase_rad: float) -> Changes:
    return {
        "sim.echoes": f"[{{delay_s={late_samples * SAMPLE_S}, gain_db={gain_db}, phase_rad={phase_rad}}}]"
    }


def _phases(bench: Bench, count: int) -> list[tuple[float, float]]:
    """Echo phases round the circle, each with a true delay."""
    turns = (np.arange(count) + bench.random.random()) / count
    return list(
        zip((2 * np.pi * turns).tolist(), bench.random.permutation(bench.delays(count)).tolist(), strict=True)
    )


def far_echoes(bench: Bench) -> None:
    gains_db = (-20, -10, -3, 0, 3)

    def row(late: float) -> tuple[object, ...]:
        worst = [
            max(
                abs(bench.cycle(10, delay, _echo(late, gain_db, phase))[0].toa_s / SAMPLE_S - delay)
                for phase, delay in _phases(bench, 8)
            )
            for gain_db in gains_db
        ]
        return late, *(f"{each:.4f}" for each in worst), verdict(max(worst) <= 0.01)

    heads = ["samples late", *(f"{gain_db} dB" for gain_db in gains_db), ""]
    print_table(
        "One echo at 10 dB: worst error of toa_s over 8 phases", heads, map(row, (1.5, 2, 3.3, 4.5, 6))
    )


def close_echoes(bench: Bench) -> None:
    gains_db = (-20, -12, -6, -3)

    def ratio(late: float, gain_db: float) -> tuple[float, str]:
        cases = _phases(bench, 20)
        short = {"ranging.toa_symbols": 10_050}
        ours = [bench.cycle(10, delay, {**short, **_echo(late, gain_db, phase)})[1] for phase, delay in cases]
        plain = [_plain_ml_errors(bench.random, delay, late, gain_db, phase) for phase, delay in cases]
        # A cycle's error is mostly one offset, so the cycles are the trials.
        squares, baseline = np.mean(np.square(ours), axis=1), np.mean(np.square(plain))
        value = math.sqrt(squares.mean() / baseline)
        return (
            value,
            f"{value:.2f} ± {value * 1.05 * squares.std(ddof=1) / squares.mean() / len(cases) ** 0.5:.2f}",
        )

    def row(late: float) -> tuple[object, ...]:
        values, texts = zip(*(ratio(late, gain_db) for gain_db in gains_db), strict=True)
        return late, *texts, verdict(max(values) <= 1.1)

    heads = ["samples late", *(f"{gain_db} dB" for gain_db in gains_db), ""]
    title = "One close echo at 10 dB: RMSE over that of uniform pilots with plain ML"
    print_table(title, heads, map(row, (0.3, 0.4, 0.5, 0.7, 1.0, 1.5)))


def _plain_ml_errors(
    random: np.random.Generator, delay: float, late: float, gain_db: float, phase_rad: float
) -> np.ndarray:
    """The daemon always fits echoes, so this baseline draws the same channel on the subcarriers."""
    from zzrange_daemon import ToaEstimator

    omega = 2 * np.pi * np.fft.fftfreq(64)
    echo = 10 ** (gain_db / 20) * np.exp(1j * (phase_rad - (omega + 2 * np.pi) * late))
    noise = random.standard_normal((10_000, 128)).view(np.complex128) / np.sqrt(2)
    received = np.sqrt(10) * np.exp(-1j * omega * delay) * (1 + echo) + noise
    return ToaEstimator(np.ones(64), PRIOR_SAMPLES).estimate(received) - delay


if __name__ == "__main__":
    run_parts([selection, paper, mmse, combining, far_echoes, close_echoes], running)
