"""Solving rows on several cores, in processes that never outlive the build."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from zzrange_common.errors import OperationError
from zzrange_tablegen.design import Problem
from zzrange_tablegen.solvers.convex import Solution


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_all(problems: Sequence[Problem], jobs: int, finished: Callable[[Problem, Solution], None]) -> None:
    """Solve the problems, starting them in order, and hand each to `finished` as it ends."""
    jobs = min(jobs, len(problems))
    if jobs <= 1:
        for problem in problems:
            finished(problem, problem.solve())
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            # Workers inherit this mask, so Ctrl-C reaches the parent alone, even while they start.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                futures = {pool.submit(problem.solve): problem for problem in problems}
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for future in as_completed(futures):
                finished(futures[future], future.result())
        except BrokenProcessPool:
            raise OperationError(
                "a solver process died, perhaps for lack of memory; run the command again to resume, "
                "with a lower --jobs"
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _follow_parent() -> None:
    def end_with(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()
