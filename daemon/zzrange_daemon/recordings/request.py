"""What to replay. The service's parent holds this, so it imports nothing heavy."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zzrange_daemon.cycle.ranger import Ranger
    from zzrange_daemon.settings.schema import Settings
    from zzrange_tablegen.table import Table


@dataclass(frozen=True)
class ReplayRequest:
    paths: tuple[Path, ...]
    waveform: Path | None = None
    datatype: str | None = None  # of raw files
    sample_rate_hz: float | None = None

    def open(self, settings: Settings, table: Table) -> Ranger:
        from zzrange_daemon.recordings.replay import Replay

        return Replay(self, settings)
