"""Messages as plain lines for people."""

import time
from collections.abc import Iterable, Iterator

from zzrange_common.text import printable
from zzrange_protocol.messages import Message, Status, Summary

MAX_DAEMONS = 256


def figure(value: float | None, decimals: int, unit: str = "", scale: float = 1.0) -> str:
    """A number with its unit, or a dash for what was not measured."""
    return "-" if value is None else f"{value * scale:z.{decimals}f} {unit}".rstrip()


def clock(unix_ns: int, form: str = "%H:%M:%S") -> str:
    return time.strftime(form, time.localtime(unix_ns // 10**9))


def remarks(summary: Summary) -> str:
    return printable(" ".join(summary.flags if summary.valid else ("INVALID", *summary.flags)))


def summary_line(summary: Summary) -> str:
    parts = [
        f"cycle {summary.cycle}",
        f"snr {figure(summary.snr_db, 1, 'dB')}",
        f"toa {figure(summary.toa_s, 3, 'ns', 1e9)}",
        f"rmse {figure(summary.rmse_m, 2, 'm')}",
        f"range {figure(summary.range_m, 2, 'm')}",
        "/".join(filter(None, (summary.family, summary.reception))),
        remarks(summary),
    ]
    return printable("  ".join(filter(None, parts)))


def state_line(status: Status) -> str:
    reason = f": {status.last_fault}" if status.state == "fault" else ""
    return printable(f"{status.state} ({status.driver}){reason}")


def plain_lines(messages: Iterable[Message | None]) -> Iterator[str]:
    """A line for each summary, each change of state, each restart and each gap."""
    states: dict[tuple[str, str], str] = {}
    for message in filter(None, messages):
        start = printable(f"{clock(message.time_unix_ns)}  {message.node}  ")
        if isinstance(message, Summary):
            if message.missed:
                yield f"{start}summaries missed: {message.missed}"
            yield start + summary_line(message)
        elif isinstance(message, Status):
            if message.restarted:
                yield f"{start}restarted"
            run, line = (message.node, message.run_id), state_line(message)
            if states.pop(run, None) != line:
                yield start + line
            states[run] = line
            if len(states) > MAX_DAEMONS:
                del states[next(iter(states))]
