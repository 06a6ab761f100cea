"""A daemon's health, in a word and in full."""

from zzrange_common.text import printable
from zzrange_protocol.display.lines import clock, figure, state_line, summary_line
from zzrange_protocol.messages import Status, Summary


def is_healthy(status: Status, summary: Summary | None) -> bool:
    return status.state == "paused" or (status.state == "ranging" and (summary is None or summary.valid))


def report(status: Status, summary: Summary | None) -> str:
    rows = {
        "node": status.node,
        "state": state_line(status),
        "settings": f"family {status.family}, TX gain {figure(status.tx_gain_db, 1, 'dB')}",
        "last cycle": _dated(summary.time_unix_ns, summary_line(summary)) if summary else "none",
        "last fault": _dated(status.last_fault_unix_ns, status.last_fault) if status.last_fault else "none",
        "counters": ", ".join(f"{name} {count}" for name, count in status.counters.items() if count)
        or "all 0",
    }
    return "\n".join(printable(f"{name:<12}{text}") for name, text in rows.items())


def _dated(unix_ns: int | None, text: str) -> str:
    return text if unix_ns is None else f"{clock(unix_ns, '%Y-%m-%d %H:%M:%S')}  {text}"
