"""Progress on standard error: a bar in a terminal, and a plain line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_LOG_INTERVAL_S = 10.0


@contextmanager
def row_progress(verb: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each row."""
    if not sys.stderr.isatty():
        last_line_s = time.monotonic()

        def log() -> None:
            nonlocal done, last_line_s
            done += 1
            if time.monotonic() - last_line_s >= _LOG_INTERVAL_S:
                last_line_s = time.monotonic()
                click.echo(f"{verb}: {done} of {total} rows", err=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (verb, BarColumn(), MofNCompleteColumn(), "rows", TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(verb, total=total, completed=done)
        yield lambda: bar.advance(task)
