"""Keeps a worker alive with the radio open and the settings and table that are in service."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.service.channel import Fault, OpenRanger
from zzrange_daemon.service.process import WorkerHung, WorkerLost, WorkerProcess
from zzrange_daemon.service.reporter import Reporter
from zzrange_daemon.settings.schema import Settings
from zzrange_protocol.messages import Summary, Toa
from zzrange_protocol.requests import Calibrate, Calibrated

# How long the worker may be silent. A hang doubles these, so that a slow host still gets its cycles done.
_PATIENCE_S = 4.0  # longer than a radio takes to report its own silence
_SET_UP_PATIENCE_S = 20.0
_LONGEST_PATIENCE_S = 100.0  # Keep it below the unit's WatchdogSec.

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.125, 2.0
_CLOSING_S = 2.0


class Keeper:
    """Hold `turn` around every call. A call that raises Fault has reported it and closed the radio."""

    def __init__(
        self,
        settings: Settings,
        open_ranger: OpenRanger,
        reporter: Reporter,
        on_batch: Callable[[Toa], None],
        on_progress: Callable[[], None],
    ) -> None:
        self.settings = settings
        self.turn = asyncio.Lock()
        self.is_open = False
        self.band = ""
        self.set_up = 0  # changes whenever the radio's set-up may have
        self.failures = 0  # since the last summary
        self.retry_at = 0.0
        self._open_ranger = open_ranger
        self._reporter = reporter
        self._callbacks = on_batch, on_progress
        self._table: bytes | None = None
        self._worker: WorkerProcess | None = None
        self._workers = 0
        self._hangs = 0

    async def open(self) -> None:
        if self._table is None:
            self._table = await self._call("load", self.settings)
        driver, self.band = await self._call("open", self._open_ranger, self.settings, self._table)
        self.is_open = True
        self.set_up += 1
        self._reporter.configured(self.settings, driver)

    async def change(self, settings: Settings, *, read_table: bool) -> None:
        """Put new settings in service, or raise and leave the old ones."""
        table = await self._call("load", settings) if read_table or self._table is None else self._table
        driver = await self._call("reconfigure", settings, table)
        self.settings, self._table = settings, table
        self.set_up += 1
        self._reporter.configured(settings, driver)

    async def measure(self, cycle: int) -> Summary:
        try:
            summary: Summary = await self._call("measure", cycle, patience_s=_PATIENCE_S)
        except Fault:
            raise
        except OperationError as error:
            raise await self.fail(error) from None
        self.failures = self._hangs = 0
        return summary

    async def calibrate(self, request: Calibrate, summaries: list[Summary]) -> Calibrated:
        found: Calibrated = await self._call("calibrate", request, summaries)
        return found

    async def ping(self) -> None:
        await self._call("ping", patience_s=_PATIENCE_S if self.is_open else _SET_UP_PATIENCE_S)

    def abandon(self) -> None:
        if self._worker:
            self._worker.abandon()

    async def fail(self, error: InputError | OperationError) -> Fault:
        """Report a failure and back off. A driver that has had a radio open is not trusted again."""
        self._reporter.fault(str(error))
        self.retry_at = time.monotonic() + min(_FIRST_RETRY_S * 2 ** min(self.failures, 16), _LONGEST_RETRY_S)
        self.failures += 1
        self._hangs += isinstance(error, WorkerHung)
        if self._worker and (self.is_open or isinstance(error, WorkerLost)):
            self.is_open = False
            await self._worker.stop(_CLOSING_S)
            self._worker = None
        return Fault(str(error))

    async def stop(self, grace_s: float) -> None:
        if self._worker:
            await self._worker.stop(grace_s if self.is_open else 0)

    async def _call(self, job: str, *arguments: object, patience_s: float = _SET_UP_PATIENCE_S) -> Any:
        patience_s = max(min(patience_s * 2 ** min(self._hangs, 16), _LONGEST_PATIENCE_S), patience_s)
        try:
            worker = self._worker or await self._start_worker()
            return await worker.call(job, *arguments, patience_s=patience_s)
        except Fault as fault:
            raise await self.fail(fault) from None

    async def _start_worker(self) -> WorkerProcess:
        try:
            self._worker = WorkerProcess(*self._callbacks)
        except OSError as error:
            raise Fault(f"cannot start a worker: {error}") from None
        self._reporter.count("worker_restarts", min(self._workers, 1))
        self._workers += 1
        return await self._worker.connect()
