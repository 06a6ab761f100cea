"""What the worker and its libraries print."""

import asyncio
import logging
import os
import re

from zzrange_daemon.telemetry.logs import recurring

_MAX_LINE_BYTES = 1000
_LEVEL = re.compile(r"\[(DEBUG|INFO|WARNING|ERROR|CRITICAL)\] ")  # UHD writes its levels like this too.


class WorkerOutput:
    """Passes it through the parent's log, which limits repeats."""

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
