"""The ways to open a `Ranger`. The parent pickles one and the worker calls it, so each imports late."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zzrange_daemon.recordings.request import ReplayRequest
    from zzrange_daemon.settings.schema import Settings
    from zzrange_daemon.station.ranger import Ranger
    from zzrange_tablegen.table import Table


def open_station(settings: Settings, table: Table) -> Ranger:
    from zzrange_daemon.station.live import Station

    return Station(settings, table)


def open_replay(request: ReplayRequest, settings: Settings, table: Table) -> Ranger:
    from zzrange_daemon.station.replay import Replay

    return Replay(request, settings)
