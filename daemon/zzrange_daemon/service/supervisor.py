"""When to open the radio, when to measure and when to give up."""

import asyncio
import itertools
import math
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.service.channel import Abandoned, Fault, OpenRanger
from zzrange_daemon.service.keeper import Keeper
from zzrange_daemon.service.notifier import Notifier
from zzrange_daemon.service.publisher import Publisher
from zzrange_daemon.service.reporter import Reporter
from zzrange_daemon.settings.schema import Settings
from zzrange_protocol.messages import Summary, Toa

_Wish = asyncio.Future[Summary]

_PAUSED = "a pause has cancelled the measurement"


class Supervisor:
    """`attempts` is how many failures in a row end the run. A service has no such limit."""

    def __init__(
        self,
        settings: Settings,
        open_ranger: OpenRanger,
        publisher: Publisher,
        reporter: Reporter,
        notifier: Notifier,
        attempts: int | None,
    ) -> None:
        self.keeper = Keeper(settings, open_ranger, reporter, self._on_batch, notifier.progress)
        self._publisher = publisher
        self._reporter = reporter
        self._notifier = notifier
        self._attempts = attempts
        self._cycles = itertools.count()
        self._started_at = -math.inf
        self._paused = False
        self._pauses = 0
        self._wishes: list[_Wish] = []
        self._wake = asyncio.Event()
        self._quiet = asyncio.Event()
        self._quiet.set()

    async def start(self) -> None:
        """Open the radio for the first time. Wrong input ends the run now; later it is only a fault."""
        async with self.keeper.turn:
            try:
                await self.keeper.open()
            except Fault as fault:
                self._give_up_if_hopeless(fault)

    async def summaries(self) -> AsyncIterator[Summary]:
        """Range for ever, and yield each summary once it is published."""
        while True:
            self._wake.clear()
            try:
                # The lock is fair, so a reload or a calibration gets its turn between any two cycles.
                async with self.keeper.turn:
                    summary = await self._step()
            except Fault as fault:
                _refuse(self._wishes, fault)
                self._give_up_if_hopeless(fault)
                continue
            if summary:
                yield summary
                await asyncio.sleep(0)  # A calibration asks for its next cycle before that starts.
            elif (wait_s := min(self._due_at() - time.monotonic(), self._notifier.idle_check_s)) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await self._wake.wait()

    async def pause(self) -> None:
        """Returns once the transmitter is off."""
        self._paused = True
        self._pauses += 1
        _refuse(self._wishes, OperationError(_PAUSED))
        if not self._quiet.is_set():
            self.keeper.abandon()
            await self._quiet.wait()
        self._show_state()

    def resume(self) -> None:
        self._paused = False
        self._show_state()
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    async def measure(self) -> Summary:
        """The next cycle that starts, whether paused or not."""
        wish: _Wish = asyncio.get_running_loop().create_future()
        self._wishes.append(wish)
        self.wake()
        pauses = self._pauses
        summary = await wish
        if self._pauses != pauses:  # It came too late to cut the cycle short, but must end a calibration.
            raise OperationError(_PAUSED)
        return summary

    def _due_at(self) -> float:
        if not self.keeper.is_open:
            return self.keeper.retry_at
        if self._paused and not self._wishes:
            return math.inf
        return self._started_at + self.keeper.settings.ranging.interval_s

    async def _step(self) -> Summary | None:
        if time.monotonic() < self._due_at():
            await self.keeper.ping()
            self._show_state(recovered=self.keeper.is_open)
        elif self.keeper.is_open:
            return await self._cycle()
        else:
            try:
                await self.keeper.open()
            except Fault:
                raise
            except (InputError, OperationError) as error:
                raise await self.keeper.fail(error) from None
        return None

    async def _cycle(self) -> Summary | None:
        wishes, self._wishes = self._wishes, []
        self._started_at = time.monotonic()
        self._quiet.clear()
        self._show_state()
        try:
            summary = await self.keeper.measure(next(self._cycles))
        except Abandoned:
            _refuse(wishes, OperationError(_PAUSED))
            return None
        except (Fault, InputError) as error:
            _refuse(wishes, error)
            if isinstance(error, Fault) or self._attempts == 1 or not self._reporter.summary:
                raise
            raise await self.keeper.fail(error) from None
        finally:
            self._quiet.set()
        self._show_state(recovered=True)
        summary = self._reporter.measured(summary)
        for wish in wishes:
            if not wish.done():
                wish.set_result(summary)
        return summary

    def _on_batch(self, batch: Toa) -> None:
        self._publisher.send(batch)
        self._show_state(recovered=True)

    def _show_state(self, recovered: bool = False) -> None:
        """A fault stays on show until the radio has proved itself, so that the state does not flicker."""
        if recovered or (self.keeper.is_open and self._reporter.state != "fault"):
            self._reporter.enter("paused" if self._paused and self._quiet.is_set() else "ranging")

    def _give_up_if_hopeless(self, fault: Fault) -> None:
        if self._attempts == 1:
            raise fault
        if self._attempts and self.keeper.failures >= self._attempts:
            raise OperationError(f"gave up after {self.keeper.failures} failures in a row: {fault}")


def _refuse(wishes: list[_Wish], error: Exception) -> None:
    while wishes:
        if not (wish := wishes.pop()).done():
            wish.set_exception(error)
