"""How benchmarks time things and print results."""

import time
from collections.abc import Callable, Iterable, Sequence


def least_seconds(works: Sequence[Callable[[], object]], rounds: int = 7) -> list[float]:
    """The best time of each. They take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def print_table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
