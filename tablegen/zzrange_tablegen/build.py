"""From a request to a table on disk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zzrange_common.errors import OperationError
from zzrange_common.files import check_writable
from zzrange_tablegen import defaults
from zzrange_tablegen.bands import Band
from zzrange_tablegen.bounds import crlb
from zzrange_tablegen.conventions import FAMILIES, RECEPTIONS, Family, Floats, Reception
from zzrange_tablegen.design import Problem, allowed_power
from zzrange_tablegen.resume import GENERATOR, SavedRows
from zzrange_tablegen.solvers.convex import Solution
from zzrange_tablegen.table import Rows, Table, write_table
from zzrange_tablegen.workers import solve_all


@dataclass(frozen=True, eq=False)
class Request:
    """`tolerance` and `max_iterations` are those of the integer search."""

    band: Band
    snr_db: Floats
    receptions: Sequence[str]
    families: Sequence[str]
    pilot_count: int
    tolerance: float
    max_iterations: int


class Build:
    """Making one checks the whole request and finds the rows that an earlier attempt finished."""

    def __init__(self, request: Request, path: Path) -> None:
        self._request, self._path = request, path
        self._groups = _problems(request)
        check_writable(path)
        self._saved = SavedRows.beside(path)
        self._problems = [problem for group in self._groups.values() for problem in group]
        self._solved = {problem: row for problem in self._problems if (row := self._saved.load(problem))}

    @property
    def total_rows(self) -> int:
        return len(self._problems)

    @property
    def finished_rows(self) -> int:
        return len(self._solved)

    def run(self, jobs: int, advance: Callable[[], None]) -> Table:
        """Solve the rows that are left, calling `advance` after each, and replace the file."""

        def finished(problem: Problem, solution: Solution) -> None:
            if not solution.lower_bound_samples2 > 0:
                raise OperationError(
                    f"the {problem.reception} {problem.family} row at {problem.snr_db:g} dB could not be "
                    "certified; leave that SNR out"
                )
            self._saved.save(problem, solution)
            self._solved[problem] = solution
            advance()

        # The slowest families go first, so that no core is left with a long row at the end.
        waiting = [problem for problem in self._problems if problem not in self._solved]
        waiting.sort(key=lambda problem: (problem.family != "integer", problem.reception != "noncoherent"))
        solve_all(waiting, jobs, finished)
        request, band = self._request, self._request.band
        rows = {key: self._rows(group) for key, group in self._groups.items()}
        table = Table(
            band.usable.size,
            band.prior_samples,
            request.snr_db,
            band.usable,
            band.power_cap,
            rows,
            self._path,
            band.preset,
        )
        recipe = {
            "convex_tolerance": defaults.CONVEX_TOLERANCE,
            "integer_tolerance": request.tolerance,
            "max_iterations": request.max_iterations,
        }
        write_table(table, {"generator": GENERATOR, **recipe})
        self._saved.discard()
        return table

    def _rows(self, group: list[Problem]) -> Rows:
        solutions = [self._solved[problem] for problem in group]
        return Rows(
            np.array([solution.power for solution in solutions]),
            np.array([solution.zzb_samples2 for solution in solutions]),
            np.array([crlb(self._solved[each].power, each.snr_db, each.reception) for each in group]),
            np.array([solution.lower_bound_samples2 for solution in solutions]),
            group[0].pilot_count or None,
        )


def _problems(request: Request) -> dict[tuple[Reception, Family], list[Problem]]:
    band = request.band
    cap = allowed_power(band.usable.size, band.usable, band.power_cap)

    def problem(reception: Reception, family: Family, snr_db: float) -> Problem:
        shared = (family, reception, snr_db, band.prior_samples, cap)
        if family == "integer":
            return Problem(*shared, request.tolerance, request.pilot_count, request.max_iterations)
        return Problem(*shared)

    return {
        (reception, family): [problem(reception, family, snr_db) for snr_db in request.snr_db.tolist()]
        for reception in RECEPTIONS
        for family in FAMILIES
        if reception in request.receptions and family in ("uniform", *request.families)
    }
