"""Solving rows on several cores, in processes that never outlive the build.

`ProcessPoolExecutor` cannot stop a running job, and before Python 3.11.5 it hangs if its workers are killed
while large jobs are queued. So each worker here has a pipe of its own and one job at a time.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from zzrange_common import interrupts
from zzrange_common.errors import OperationError
from zzrange_tablegen.design import Problem
from zzrange_tablegen.solvers.convex import Solution


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_all(problems: Sequence[Problem], jobs: int, finished: Callable[[Problem, Solution], None]) -> None:
    """Solve the problems, starting them in order, and hand each to `finished` as it ends."""
    waiting = iter(problems)
    with interrupts.held(), ExitStack() as workers:
        pipes = [workers.enter_context(_worker()) for _ in problems[:jobs]]
        running: dict[Connection, Problem] = {}

        def start_next(pipe: Connection) -> None:
            if problem := next(waiting, None):
                running[pipe] = problem
                with suppress(ConnectionError):  # Reading the answer will show that the worker has died.
                    pipe.send(problem)

        for pipe in pipes:
            start_next(pipe)
        while running:
            interrupts.check()
            ready = wait(list(running), interrupts.POLL_S)
            for pipe in (pipe for pipe in pipes if pipe in ready):
                problem, solution = running.pop(pipe), _answer(pipe)
                start_next(pipe)
                finished(problem, solution)


@contextmanager
def _worker() -> Iterator[Connection]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_solve_what_comes, args=[theirs])
    resource_tracker.ensure_running()  # Left to `start`, this would undo the mask.
    # The worker inherits the mask, so a signal to the whole group reaches the parent alone.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        with theirs:
            process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with ours:
        try:
            yield ours
        finally:
            process.kill()
            process.join()


def _answer(pipe: Connection) -> Solution:
    try:
        solution: Solution = pipe.recv()
    except (EOFError, OSError):
        raise OperationError(
            "a solver process died, perhaps for lack of memory; run the command again to resume, "
            "with a lower --jobs"
        ) from None
    return solution


def _solve_what_comes(pipe: Connection) -> None:
    def end_with(parent: multiprocessing.process.BaseProcess) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(pipe.recv().solve())
