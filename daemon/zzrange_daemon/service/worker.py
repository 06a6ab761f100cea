"""The worker process. It holds the radio and all the heavy libraries, and does one job at a time."""

import ctypes
import faulthandler
import logging
import os
import pickle
import select
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.cycle.ranger import EndOfRecording, Ranger
from zzrange_daemon.cycle.setup import check_fit, load_table
from zzrange_daemon.radios.interface import RadioError
from zzrange_daemon.service import channel
from zzrange_daemon.settings.schema import Settings
from zzrange_protocol.messages import Channel, Summary, Toa
from zzrange_protocol.requests import Calibrate, Calibrated

_PR_SET_PDEATHSIG = 1


class Link:
    """The worker's end of the channel, which also observes each cycle. It exits once the parent hangs up."""

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.set_inheritable(False)
        self._buffer = bytearray()

    def receive(self) -> tuple[str, Any]:
        while (pair := channel.take(self._buffer)) is None:
            try:
                data = self._socket.recv(1 << 16)
            except ConnectionError:
                data = b""
            if not data:
                sys.exit(0)
            self._buffer += data
        return pair

    def send(self, word: str, value: object = None) -> None:
        try:
            self._socket.sendall(channel.frame(word, value))
        except ConnectionError:
            sys.exit(0)

    def hang_up(self) -> None:
        """Have the next send or receive exit. Unlike exiting now, this is safe at any line."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def on_batch(self, batch: Toa) -> None:
        self.send(channel.BATCH, batch)

    def on_channel(self, profile: Channel) -> None:
        self.send(channel.BATCH, profile)

    def on_progress(self) -> None:
        self.send(channel.PROGRESS)
        if self._buffer or select.select([self._socket], [], [], 0)[0]:
            self.receive()  # Only ABANDON comes during a job.
            raise channel.Abandoned


class Jobs:
    """What the parent may ask for. It keeps the table in service as a pickle, which it never opens."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._ranger: Ranger | None = None

    def ping(self) -> None:
        """Show that an idle worker is alive."""

    def load(self, settings: Settings) -> bytes:
        return pickle.dumps(load_table(settings), pickle.HIGHEST_PROTOCOL)

    def open(self, open_ranger: channel.OpenRanger, settings: Settings, table: bytes) -> tuple[str, str]:
        self._ranger = open_ranger(settings, pickle.loads(table))
        return self._ranger.info.driver, self._ranger.band

    def reconfigure(self, settings: Settings, pickled: bytes) -> str | None:
        table = pickle.loads(pickled)
        check_fit(settings, table)
        if self._ranger is None:
            return None
        self._ranger.reconfigure(settings, table)
        return self._ranger.info.driver

    def measure(self, cycle: int) -> Summary:
        assert self._ranger is not None
        return self._ranger.measure(cycle, self._link)

    def calibrate(self, request: Calibrate, summaries: Sequence[Summary]) -> Calibrated:
        assert self._ranger is not None
        return self._ranger.calibrate(request, summaries)

    def close(self) -> None:
        if self._ranger is not None:
            self._ranger.close()


def _for_parent(error: Exception) -> Exception:
    """An exception that the parent can unpickle without importing anything."""
    if isinstance(error, RadioError):
        return channel.Fault(str(error))
    for kind in (InputError, EndOfRecording, OperationError, channel.Abandoned):
        if isinstance(error, kind):
            return kind(str(error))
    logging.error("the worker met an error that it does not expect", exc_info=error)
    return channel.Fault(f"internal error: {type(error).__name__}: {error}")


def _die_with(parent_pid: int) -> None:
    """Only the kernel can end a worker that is stuck in a driver. Elsewhere the closed channel must do."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent_pid:
        sys.exit(0)


def main(descriptor: int, parent_pid: int) -> None:
    _die_with(parent_pid)
    for number in (signal.SIGINT, signal.SIGHUP):  # These are the parent's, even if sent to both.
        signal.signal(number, signal.SIG_IGN)
    faulthandler.enable()
    logging.basicConfig(level=logging.INFO, format="[%(levelname)s] %(message)s")
    link = Link(descriptor)
    signal.signal(signal.SIGTERM, lambda *_: link.hang_up())
    jobs = Jobs(link)
    try:
        while True:
            word, arguments = link.receive()
            if word == channel.ABANDON:  # The cycle had ended already.
                continue
            try:
                result = getattr(jobs, word)(*arguments)
            except Exception as error:
                link.send(channel.ERROR, _for_parent(error))
            else:
                link.send(channel.RESULT, result)
    finally:
        jobs.close()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
