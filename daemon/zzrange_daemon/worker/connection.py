"""The worker's end of its connection to the parent."""

import select
import socket
import sys
from collections import deque
from contextlib import suppress
from typing import Any, cast

from zzrange_daemon.worker.messages import (
    Abandon,
    Abandoned,
    Job,
    Progress,
    Publish,
    ToParent,
    ToWorker,
    frame,
    unframe,
)
from zzrange_protocol.messages import Message


class ParentConnection:
    """It is also the listener of each cycle. The process exits once the parent hangs up."""

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.set_inheritable(False)
        self._buffer = bytearray()
        self._waiting: deque[Job[Any]] = deque()

    def next_job(self) -> Job[Any]:
        while not self._waiting:
            with suppress(Abandoned):  # The cycle had ended already.
                self._handle(self._receive())
        return self._waiting.popleft()

    def send(self, message: ToParent) -> None:
        try:
            self._socket.sendall(frame(message))
        except ConnectionError:
            sys.exit(0)

    def hang_up(self) -> None:
        """Have the next send or receive exit. Unlike exiting now, this is safe at any line."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def publish(self, message: Message) -> None:
        self.send(Publish(message))

    def on_progress(self) -> None:
        """Also takes in what the parent has sent during the job."""
        self.send(Progress())
        while self._buffer or select.select([self._socket], [], [], 0)[0]:
            self._handle(self._receive())

    def _handle(self, message: ToWorker) -> None:
        match message:
            case Abandon():
                raise Abandoned
            case Job():
                self._waiting.append(message)

    def _receive(self) -> ToWorker:
        while (message := unframe(self._buffer)) is None:
            try:
                data = self._socket.recv(1 << 16)
            except ConnectionError:
                data = b""
            if not data:
                sys.exit(0)
            self._buffer += data
        return cast(ToWorker, message)
