"""Build the default table and check it against independent optima: `python -m benchmarks.tables`."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import least_seconds, print_table, verdict
from tests.tablegen.command import tablegen
from tests.tablegen.references import CONVEX, INTEGER
from zzrange_tablegen.table import Table, read_table
from zzrange_tablegen.workers import available_cores


def measurements(path: Path) -> Iterator[tuple[str, float, float]]:
    """What was measured, its value, and the most that it may be."""
    yield "`zzrange-tablegen --help`, seconds", least_seconds([lambda: tablegen("--help")])[0], 0.3
    began = time.perf_counter()
    built = tablegen("build", "-o", path, timeout_s=3600)
    if built.returncode:
        sys.exit(built.stderr)
    yield f"`build` on {available_cores()} cores, seconds", time.perf_counter() - began, 300
    yield "`verify`, exit status", tablegen("verify", path).returncode, 0
    yield from accuracy(read_table(path))


def accuracy(table: Table) -> Iterator[tuple[str, float, float]]:
    def ratios(family: str, name: str, known: dict[tuple[str, int], float]) -> np.ndarray:
        row = table.snr_db.tolist().index
        stored = [getattr(table.rows[reception, family], name)[row(snr_db)] for reception, snr_db in known]
        return np.divide(stored, list(known.values())) - 1

    uniform, convex = ({key: values[column] for key, values in CONVEX.items()} for column in (0, 1))
    yield "Uniform ZZB, relative error", np.abs(ratios("uniform", "zzb_samples2", uniform)).max(), 1e-5
    yield "Convex optimum, relative error", np.abs(ratios("convex", "zzb_samples2", convex)).max(), 1e-4
    yield "Integer ZZB over the true optimum", ratios("integer", "zzb_samples2", INTEGER).max(), 1e-3
    yield (
        "Integer lower bound over the true optimum",
        ratios("integer", "lower_bound_samples2", INTEGER).max(),
        1e-5,
    )
    for (reception, family), rows in table.rows.items():
        if family != "uniform":
            yield (
                f"Largest proven gap, {reception} {family}",
                rows.gap.max(),
                1e-6 if family == "convex" else 0.01,
            )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = measurements(Path(folder) / "table.h5")
        print_table(
            "The default table: 41 SNRs, both receptions, every family",
            ["Figure", "Measured", "At most", "Target"],
            ([name, f"{value:.4g}", f"{most:g}", verdict(value <= most)] for name, value, most in results),
        )


if __name__ == "__main__":
    main()
