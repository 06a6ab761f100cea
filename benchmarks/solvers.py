"""Our solvers beside the paper's, and their growth with K: `python -m benchmarks.solvers`.

Times are processor seconds on one thread.
"""

import math
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import print_table, verdict
from benchmarks.solver_baselines import DenseObjective, algorithm_1, even_rule, interior_point
from zzrange_tablegen import read_table, solve_convex
from zzrange_tablegen.conventions import RECEPTIONS, Reception, integrated_snr
from zzrange_tablegen.quadrature import Scenario
from zzrange_tablegen.solvers.branching import branch_and_bound
from zzrange_tablegen.solvers.convex import sparse_start
from zzrange_tablegen.solvers.objective import Objective, fold

SUBCARRIERS, PRIOR_SAMPLES, PILOTS = 64, 16.0, 8
CONVEX_TARGETS = {"coherent": 3, "noncoherent": 10}
BASELINE_ITERATIONS = 1500
NODE_TARGET = 30
BRANCHINGS = 100
# K, the prior, and the most seconds and megabytes allowed.
SIZES = [(64, 16, None), (256, 32, None), (1024, 64, (10, math.inf)), (3276, 234, (120, 2000))]

SHIPPED = read_table()

T = TypeVar("T")


def timed(work: Callable[[], T], rounds: int = 1) -> tuple[T, float]:
    began = time.process_time()
    results = [work() for _ in range(rounds)]
    return results[0], (time.process_time() - began) / rounds


def paper_link(snr_db: float, reception: Reception) -> Scenario:
    return Scenario(SUBCARRIERS, PRIOR_SAMPLES, integrated_snr(snr_db, SUBCARRIERS), reception)


def convex_rows() -> Iterator[list[object]]:
    """Our time includes making the rules and certifying on a second one. The baseline's includes neither."""
    everywhere, nothing = np.ones(SUBCARRIERS, dtype=bool), np.zeros(SUBCARRIERS)
    for reception, target in CONVEX_TARGETS.items():
        for snr_db in (-20, -10, 0, 10, 20):
            ours, ours_s = timed(partial(solve_convex, SUBCARRIERS, snr_db, PRIOR_SAMPLES, reception), 5)
            objective = DenseObjective(paper_link(snr_db, reception))
            theirs = interior_point(objective, everywhere, nothing, 1e-6, BASELINE_ITERATIONS)
            ratio = theirs.cpu_s / ours_s
            figures = [
                f"{ours_s * 1e3:.1f}",
                f"{ours.gap:.0e}",
                f"{theirs.cpu_s * 1e3:.0f}",
                f"{theirs.gap:.0e}",
            ]
            met = ratio >= target and ours.gap <= 1e-6
            yield [reception, snr_db, *figures, f"{ratio:.0f}", f"{target}: {verdict(met)}"]


def branching_rows() -> Iterator[list[object]]:
    """Branching alone, from no incumbent: neither swaps nor the sieve help our side."""
    for reception in RECEPTIONS:
        slots = fold(np.ones(SUBCARRIERS), reception).astype(np.int64)
        for snr_db in (-10, -5, 0):
            scenario = paper_link(snr_db, reception)
            objective, start = (
                Objective(scenario, even_rule(scenario)),
                sparse_start(scenario, slots / PILOTS),
            )
            search = partial(branch_and_bound, objective, slots, start, PILOTS, math.inf, 0.01, BRANCHINGS)
            ours, ours_s = timed(search, 5)
            best = objective.value(np.bincount(ours.improvements[-1], minlength=slots.size) / PILOTS)
            (gap, nodes), theirs_s = timed(partial(algorithm_1, DenseObjective(scenario), PILOTS, BRANCHINGS))
            ratio = (theirs_s / nodes) / (ours_s / ours.nodes)
            yield [
                *(reception, snr_db),
                *(ours.nodes, f"{ours_s / ours.nodes * 1e3:.2f}", f"{best / ours.bound - 1:.1%}"),
                f"{SHIPPED.rows[reception, 'integer'].gap[SHIPPED.snr_db == snr_db].item():.1%}",
                *(nodes, f"{theirs_s / nodes * 1e3:.0f}", f"{gap:.1%}"),
                *(f"{ratio:.0f}", f"{NODE_TARGET}: {verdict(ratio >= NODE_TARGET)}"),
            ]


def wide_row(subcarriers: int, prior_samples: float) -> tuple[float, float, int, float]:
    snr_db = 20 - 10 * math.log10(subcarriers)
    row, cpu_s = timed(
        partial(solve_convex, subcarriers, snr_db, prior_samples, "noncoherent", tolerance=1e-4)
    )
    return (
        cpu_s,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        int((row.power > 0).sum()),
        row.gap,
    )


def growth_rows() -> Iterator[list[object]]:
    """Each size runs in a new process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for subcarriers, prior_samples, limits in SIZES:
            cpu_s, memory_mb, used, gap = pool.submit(wide_row, subcarriers, prior_samples).result()
            target = ""
            if limits:
                met = cpu_s <= limits[0] and memory_mb <= limits[1] and gap <= 1e-4
                memory = f", {limits[1]} MB" if math.isfinite(limits[1]) else ""
                target = f"{limits[0]} s{memory}: {verdict(met)}"
            yield [subcarriers, prior_samples, f"{cpu_s:.2f}", f"{memory_mb:.0f}", used, f"{gap:.0e}", target]


def main() -> None:
    print_table(
        "One noncoherent convex row at γ = 20 dB, certified to 1e-4",
        ["K", "Prior", "Seconds", "Peak MB", "Subcarriers used", "Gap", "Target"],
        growth_rows(),
    )
    with threadpool_limits(1):
        print_table(
            "Convex rows, certified to 1e-6 or to the baseline's best (K = 64, prior 16)",
            ["Reception", "SNR (dB)", "Ours (ms)", "Gap", "Interior point (ms)", "Gap", "Ratio", "Target"],
            convex_rows(),
        )
        ours, theirs = (
            ["Our nodes", "ms a node", "Proven gap", "Gap in the shipped table"],
            ["Algorithm 1's nodes", "ms a node", "Claimed gap"],
        )
        print_table(
            f"Branch and bound, L = {PILOTS}, at most {BRANCHINGS} branchings",
            ["Reception", "SNR (dB)", *ours, *theirs, "Ratio", "Target"],
            branching_rows(),
        )


if __name__ == "__main__":
    main()
