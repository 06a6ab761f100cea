"""Messages as plain lines for people."""

import math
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


def with_error(value: float | None, std_error: float | None, scale: float = 1.0) -> str:
    """A value and its standard error, to two digits of that."""
    if value is None or not std_error or std_error < 0:
        return figure(value, 2, scale=scale)
    decimals = min(max(1 - math.floor(math.log10(std_error) + math.log10(scale)), 0), 4)
    return f"{figure(value, decimals, scale=scale)} ± {figure(std_error, decimals, scale=scale)}"


def summary_line(summary: Summary) -> str:
    toa = with_error(summary.toa_s, summary.toa_std_error_s, 1e9)
    range_ = with_error(summary.range_m, summary.range_std_error_m)
    parts = [
        f"cycle {summary.cycle}",
        "range -" if summary.range_m is None else f"range {range_} m",
        "toa -" if summary.toa_s is None else f"toa {toa} ns",
        f"snr {figure(summary.snr_db, 1, 'dB')}",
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
