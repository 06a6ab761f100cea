"""Cycles in the foreground, for commands that hold the radio for a while and then end."""

import signal
import time

from threadpoolctl import threadpool_limits

from zzrange_daemon.settings.schema import Settings
from zzrange_daemon.station.live import Station
from zzrange_protocol.messages import Summary
from zzrange_tablegen.table import Table


class Session:
    """Keeps to `ranging.interval_s`. SIGTERM and SIGHUP turn the transmitter off, as Ctrl-C does."""

    def __init__(self, settings: Settings, table: Table) -> None:
        self.station = Station(settings, table)
        self._interval_s = settings.ranging.interval_s
        self._next_s = time.monotonic()
        self._cycle = 0
        threadpool_limits(1)
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)

    def measure(self) -> Summary:
        time.sleep(max(0.0, self._next_s - time.monotonic()))
        self._next_s = time.monotonic() + self._interval_s
        self._cycle += 1
        return self.station.measure(self._cycle - 1)

    def close(self) -> None:
        self.station.close()
