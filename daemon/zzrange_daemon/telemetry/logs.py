"""The daemon's log: to the journal with fields under systemd, else to standard error."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from zzrange_common.text import printable

log = logging.getLogger("zzranged")
recurring = log.getChild("recurring")  # for whatever can happen over and over without an operator

_FIRST_QUIET_S, _LONGEST_QUIET_S = 60.0, 3600.0
_MAX_KINDS = 100
_NUMBER = re.compile(r"0x[0-9a-f]+|\d+")
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


@dataclass
class _Quiet:
    until: float
    length_s: float
    withheld: int = 0


class RepeatFilter(logging.Filter):
    """Lets a line through, then withholds its like for a minute, for two, and so on up to an hour.

    Lines that differ only in their numbers are alike. So are all new ones of a level while too many kinds
    are being withheld, which bounds the log whatever a library prints.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._kinds: dict[str, _Quiet] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now = self._clock()
        kind = _NUMBER.sub("#", record.getMessage())
        if kind not in self._kinds and len(self._kinds) >= _MAX_KINDS:
            self._kinds = {text: quiet for text, quiet in self._kinds.items() if now < quiet.until}
            if len(self._kinds) >= _MAX_KINDS:
                kind = f"{record.levelno} {record.msg}"
        length_s = _FIRST_QUIET_S
        if quiet := self._kinds.get(kind):
            if now < quiet.until:
                quiet.withheld += 1
                return False
            if quiet.withheld:
                record.msg, record.args = f"{record.getMessage()} (and {quiet.withheld} more like it)", None
                length_s = min(2 * quiet.length_s, _LONGEST_QUIET_S)
        self._kinds[kind] = _Quiet(now + length_s, length_s)
        return True


class _OneLine(logging.Formatter):
    def __init__(self, start: Callable[[logging.LogRecord], str]) -> None:
        super().__init__()
        self._start = start

    def format(self, record: logging.LogRecord) -> str:
        return self._start(record) + printable(super().format(record))


def event(name: str, **fields: object) -> dict[str, object]:
    """A record's `extra`, which becomes fields in the journal."""
    return {f"ZZRANGE_{key.upper()}": str(value) for key, value in {"event": name, **fields}.items()}


def start_logging() -> None:
    handler: logging.Handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(_time_and_level))
    if _stderr_is_journal():
        try:
            from systemd.journal import JournalHandler
        except ImportError:
            handler.setFormatter(_OneLine(lambda record: f"<{_PRIORITIES.get(record.levelno, 7)}>"))
        else:
            handler = cast(logging.Handler, JournalHandler(SYSLOG_IDENTIFIER="zzranged"))
            handler.setFormatter(_OneLine(lambda record: ""))
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    recurring.filters = [RepeatFilter()]


def _time_and_level(record: logging.LogRecord) -> str:
    level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
    return f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(record.created))} {level}"


def _stderr_is_journal() -> bool:
    """The variable is inherited, so it counts only if it names our own standard error."""
    status = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
