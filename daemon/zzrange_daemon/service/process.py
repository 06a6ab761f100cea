"""The parent's hold on one worker process. Nothing that the worker does can block the parent."""

import asyncio
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, Self

from zzrange_daemon.service import channel
from zzrange_daemon.service.logs import recurring
from zzrange_protocol.messages import Toa

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MAX_LINE_BYTES = 1000
_LEVEL = re.compile(r"\[(DEBUG|INFO|WARNING|ERROR|CRITICAL)\] ")  # UHD writes its levels like this too.


class WorkerLost(channel.Fault):
    """The worker has died, or was killed."""


class WorkerHung(WorkerLost):
    """The worker was killed for making no progress."""


class WorkerProcess(asyncio.Protocol):
    """`on_progress` is called whenever the worker shows that it has done something."""

    def __init__(self, on_batch: Callable[[Toa], None], on_progress: Callable[[], None]) -> None:
        self._on_batch = on_batch
        self._on_progress = on_progress
        self._buffer = bytearray()
        self._heard_at = 0.0
        self._answer: asyncio.Future[tuple[str, Any]] | None = None
        self._transport: asyncio.Transport | None = None
        self._channel, theirs = socket.socketpair()
        output, their_output = os.pipe()
        with theirs, os.fdopen(their_output, "wb") as sink:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                pass_fds=[theirs.fileno()],
                env={key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"} | _ONE_THREAD,
                start_new_session=True,
            )
        self._output = _Output(output)

    async def connect(self) -> Self:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_unix_connection(lambda: self, sock=self._channel)
        return self

    async def call(self, job: str, *arguments: object, patience_s: float) -> Any:
        """Run a method of the worker's `Jobs`. `patience_s` is the longest silence that it may keep."""
        assert self._transport is not None
        if not self._transport.is_closing():
            self._answer = answer = asyncio.get_running_loop().create_future()
            self._heard_at = time.monotonic()
            self._transport.write(channel.frame(job, arguments))
            while not answer.done():
                if (left_s := self._heard_at + patience_s - time.monotonic()) <= 0:
                    self._process.kill()
                    raise WorkerHung(f"the worker made no progress for {patience_s:.0f} s in its job '{job}'")
                await asyncio.wait([answer], timeout=left_s)
            if not answer.cancelled():
                word, value = answer.result()
                if word == channel.ERROR:
                    raise value
                return value
        await self.stop(grace_s=1.0)
        raise WorkerLost(f"the worker {_ending(self._process.returncode)}")

    def abandon(self) -> None:
        """Have a cycle that is under way raise Abandoned."""
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(channel.frame(channel.ABANDON))

    async def stop(self, grace_s: float) -> None:
        """Hang up, at which the worker turns the transmitter off and closes the radio. Kill it if it lags."""
        if self._transport is not None:
            self._transport.abort()
        if not await self._ended_within(grace_s):
            self._process.kill()
            await self._ended_within(0.2)
        self._output.close()

    async def _ended_within(self, duration_s: float) -> bool:
        deadline = time.monotonic() + duration_s
        while self._process.poll() is None and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        return self._process.returncode is not None

    def data_received(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        self._buffer += data
        while pair := channel.take(self._buffer):
            if pair[0] == channel.BATCH:
                self._on_batch(pair[1])
            elif pair[0] != channel.PROGRESS and self._answer and not self._answer.done():
                self._answer.set_result(pair)
        self._on_progress()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._answer:
            self._answer.cancel()


def _ending(status: int | None) -> str:
    if status is None or status >= 0:
        return f"ended with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


class _Output:
    """Passes what the worker and its libraries print through the parent's log, which limits repeats."""

    def __init__(self, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor: int | None = descriptor
        self._rest = b""
        asyncio.get_running_loop().add_reader(descriptor, self._read)

    def _read(self, last: bool = False) -> None:
        assert self._descriptor is not None
        try:
            data = os.read(self._descriptor, 1 << 16)
        except BlockingIOError:
            data = b""
        *lines, self._rest = (self._rest + data).split(b"\n")
        if last or not data or len(self._rest) > _MAX_LINE_BYTES:
            lines, self._rest = [*lines, self._rest], b""
        for line in filter(bytes.strip, lines):
            text = line[:_MAX_LINE_BYTES].decode(errors="replace")
            match = _LEVEL.match(text)
            level = logging.getLevelNamesMapping()[match[1]] if match else logging.WARNING
            recurring.log(level, "worker: %s", text[match.end() :] if match else text)
        if last or not data:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None

    def close(self) -> None:
        if self._descriptor is not None:
            self._read(last=True)
