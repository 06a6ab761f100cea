"""Ctrl-C in a command either ends the process on the spot, or waits for a `check`.

Python's own handler raises at whatever line is running. There the exception can leave a library's object
half made, turn into another error, or be swallowed by a destructor while the transmitter stays on.
"""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

POLL_S = 0.05

_INSIST_AFTER_S = 2.0  # `timeout`, `sudo` and `make` may each pass on a signal that has come already.


@dataclass
class _State:
    last_words: str | None = None  # None outside a command, where the host program owns the signals
    holding: bool = False
    pending: bool = False
    first_at_s: float | None = None


_state = _State()


def take_over(last_words: str) -> None:
    """From now on, Ctrl-C outside `held` prints this line and exits with 1."""
    _state.last_words = last_words
    signal.signal(signal.SIGINT, _on_signal)


@contextmanager
def held() -> Iterator[None]:
    """Keep Ctrl-C, SIGTERM and SIGHUP for the next `check`, at the latest at the end of the outermost block.

    Should the block be stuck, another signal some seconds later ends the process all the same.
    """
    if _state.last_words is None or _state.holding:
        yield
        return
    with ExitStack() as undo:
        _state.holding = True
        undo.callback(setattr, _state, "holding", False)
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _on_signal)
                undo.callback(signal.signal, number, signal.SIG_DFL)
        yield
    check()


def check() -> None:
    """Raise KeyboardInterrupt, once, if a signal is being held."""
    if _state.pending:
        _state.pending = False
        raise KeyboardInterrupt


def sleep(duration_s: float) -> None:
    """Sleep, with a `check` now and then."""
    until_s = time.monotonic() + duration_s
    check()
    while (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, POLL_S))
        check()


def _on_signal(number: int, frame: object) -> None:
    if _state.first_at_s is None:
        _state.first_at_s = time.monotonic()
        if _state.holding:
            _state.pending = True
            return
    elif time.monotonic() < _state.first_at_s + _INSIST_AFTER_S:
        return
    with suppress(OSError):
        os.write(2, (b"\n" if os.isatty(2) else b"") + f"{_state.last_words}\n".encode())
    os._exit(1)
