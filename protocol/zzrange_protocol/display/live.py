"""The live view: what each daemon is doing now, above the latest results."""

import statistics
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from zzrange_common.text import printable
from zzrange_protocol.display.follow import SILENCE_S
from zzrange_protocol.display.lines import MAX_DAEMONS, clock, figure, remarks, state_line
from zzrange_protocol.messages import Message, Status, Summary, Toa

_REFRESH_S = 0.1
_ROWS = 12
_STATE_STYLES = {"ranging": "green", "fault": "bold red"}


@dataclass
class _Daemon:
    node: str
    heard_at: float = 0.0
    status: Status | None = None
    batch: Toa | None = None  # the latest of the cycle under way
    missed: int = 0
    restarts: int = 0


class _View:
    def __init__(self, endpoints: Sequence[str]) -> None:
        self._endpoints = endpoints
        self._daemons: dict[str, _Daemon] = {}  # by run_id
        self._summaries: list[Summary] = []

    def add(self, message: Message) -> None:
        if message.run_id not in self._daemons:
            self._daemons[message.run_id] = self._predecessor(message) or _Daemon(message.node)
            if len(self._daemons) > MAX_DAEMONS:
                del self._daemons[next(iter(self._daemons))]
        daemon = self._daemons[message.run_id]
        daemon.heard_at = time.monotonic()
        daemon.missed += message.missed
        if isinstance(message, Toa):
            daemon.batch = message
        elif isinstance(message, Summary):
            daemon.batch = None
            self._summaries = [*self._summaries, message][-_ROWS:]
        elif isinstance(message, Status):
            daemon.status = message
            daemon.batch = daemon.batch if message.state == "ranging" else None

    def _predecessor(self, message: Message) -> _Daemon | None:
        runs = [run for run, daemon in self._daemons.items() if daemon.node == message.node]
        if not (message.restarted and runs):
            return None
        old = self._daemons.pop(min(runs, key=lambda run: self._daemons[run].heard_at))
        return _Daemon(message.node, missed=old.missed, restarts=old.restarts + 1)

    def render(self, height: int) -> Group:
        if not self._daemons:
            return Group(Text(printable(f"waiting for {', '.join(self._endpoints)}"), "dim"))
        rows = max(height - 2 * len(self._daemons) - 3, 1)
        table = _table(self._summaries[-rows:], name_nodes=len(self._daemons) > 1)
        return Group(*map(_headline, self._daemons.values()), Text(), table)


def _headline(daemon: _Daemon) -> Text:
    line = Text.assemble((printable(daemon.node), "bold"))
    if (silent_s := time.monotonic() - daemon.heard_at) >= SILENCE_S:
        return line.append(f"  silent for {silent_s:.0f} s", "bold red")
    if status := daemon.status:
        line.append(f"  {state_line(status)}", _STATE_STYLES.get(status.state, "yellow"))
    if (batch := daemon.batch) and batch.symbol_index:
        median = figure(statistics.median(batch.symbol_toa_s), 1, "ns", 1e9)
        line.append(f"  cycle {batch.cycle}, symbol {batch.symbol_index[-1]:,}: {median}")
    for name, count in (("missed", daemon.missed), ("restarts", daemon.restarts)):
        if count:
            line.append(f"  {name}: {count}", "yellow")
    return line


def _table(summaries: Sequence[Summary], name_nodes: bool) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column("node" if name_nodes else "time", no_wrap=True, max_width=16)
    for title in ("cycle", "SNR dB", "TOA ns", "RMSE m", "RMSE ns", "ZZB ns", "range m"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("family", no_wrap=True, max_width=10)
    table.add_column("flags", overflow="fold")
    for summary in summaries:
        cells = (
            summary.node if name_nodes else clock(summary.time_unix_ns),
            str(summary.cycle),
            figure(summary.snr_db, 1),
            figure(summary.toa_s, 2, scale=1e9),
            figure(summary.rmse_m, 2),
            figure(summary.rmse_s, 1, scale=1e9),
            figure(summary.zzb_rmse_s, 1, scale=1e9),
            figure(summary.range_m, 2),
            summary.family or "-",
            remarks(summary),
        )
        style = "red" if not summary.valid else "yellow" if summary.flags else ""
        table.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    return table


def show(messages: Iterable[Message | None], endpoints: Sequence[str]) -> None:
    """Draw until the messages end. The last picture stays on the screen."""
    view, console, drawn_at = _View(endpoints), Console(), 0.0
    with Live(view.render(console.height), console=console, auto_refresh=False) as live:
        for message in messages:
            if message:
                view.add(message)
            if time.monotonic() - drawn_at >= _REFRESH_S:
                live.update(view.render(console.height), refresh=True)
                drawn_at = time.monotonic()
        live.update(view.render(console.height))
