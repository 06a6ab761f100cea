"""Stepping the TX gain or the simulator's SNR, and measuring each family of pilots at each step."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from zzrange_common.errors import InputError
from zzrange_daemon.experiment.points import Point, read_points, write_points
from zzrange_daemon.planning.tables import check_fit
from zzrange_daemon.settings.loader import change_settings
from zzrange_daemon.settings.schema import REFERENCE_TX_GAIN_DB, Settings
from zzrange_daemon.station.session import Session
from zzrange_tablegen.conventions import FAMILIES
from zzrange_tablegen.table import Table


@dataclass(frozen=True)
class Sweep:
    settings: Settings
    table: Table
    steps_db: Sequence[float]
    steps_snr: bool  # rather than the TX gain
    families: Sequence[str]
    cycles: int

    def at(self, step_db: float, family: str) -> Settings:
        gain_db = REFERENCE_TX_GAIN_DB if self.steps_snr else step_db
        snr = {"sim.snr_db": step_db} if self.steps_snr else {}
        return change_settings(self.settings, {"radio.tx_gain_db": gain_db, "ranging.family": family, **snr})

    @property
    def setup(self) -> str:
        """Equal for sweeps whose points belong in one file."""
        settings = self.at(0, "uniform").model_dump_json(include={"waveform", "radio", "ranging", "sim"})
        digest = hashlib.sha256(
            f"{settings} {self.steps_snr} {self.cycles} {self.table.prior_samples}".encode()
        )
        for key in sorted(self.table.rows):
            digest.update(self.table.rows[key].power.tobytes())
        return "s" + digest.hexdigest()[:11]  # The letter keeps a spreadsheet from taking it for a number.


def families_in(table: Table, settings: Settings) -> list[str]:
    reception = settings.ranging.reception
    return [family for family in FAMILIES if family == "uniform" or (reception, family) in table.rows]


def run_sweep(sweep: Sweep, path: Path, on_progress: Callable[[int, int, str], None]) -> list[Point]:
    """Measure the points that `path` lacks, saving after each. Progress is (cycles done, total, what)."""
    if sweep.steps_snr and sweep.settings.radio.driver != "sim":
        raise InputError('--snr-db needs radio.driver = "sim"; on a real radio, step --gains-db')
    setup = sweep.setup
    earlier = read_points(path)
    if any(point.setup != setup for point in earlier):
        raise InputError(f"{path} holds a sweep with other settings; remove it, or choose another --output")
    points: dict[tuple[float, str], Point] = {(point.step_db, point.family): point for point in earlier}
    wanted = [(step_db, family) for step_db in sweep.steps_db for family in sweep.families]
    missing = {key: sweep.at(*key) for key in wanted if key not in points or not points[key].valid_cycles}
    for settings in missing.values():
        check_fit(settings, sweep.table)
    if missing:
        with closing(Session(next(iter(missing.values())), sweep.table)) as session:
            for index, ((step_db, family), settings) in enumerate(missing.items()):
                session.station.reconfigure(settings, sweep.table)
                summaries = []
                for cycle in range(sweep.cycles):
                    done = index * sweep.cycles + cycle
                    on_progress(done, len(missing) * sweep.cycles, f"{step_db:g} dB, {family}")
                    summaries.append(session.measure())
                points[step_db, family] = Point.pool(step_db, settings.ranging.family, setup, summaries)
                write_points(path, sorted(points.values(), key=lambda point: point.step_db))
    return sorted(points.values(), key=lambda point: point.step_db)
