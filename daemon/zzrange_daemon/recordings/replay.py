"""Recordings and captures, run through the same cycle as a live radio."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from zzrange_common.errors import InputError
from zzrange_daemon.calibration.applying import corrected, warn_of_mismatch, with_range
from zzrange_daemon.calibration.file import calibration_path, read_calibrations
from zzrange_daemon.cycle.measurement import measure
from zzrange_daemon.cycle.plan import Plan
from zzrange_daemon.cycle.ranger import EndOfRecording, Observer
from zzrange_daemon.cycle.setup import describe_band
from zzrange_daemon.radios.interface import RadioInfo
from zzrange_daemon.recordings.loops import find_cycles
from zzrange_daemon.recordings.player import Player
from zzrange_daemon.recordings.request import ReplayRequest
from zzrange_daemon.recordings.samples import SampleFile
from zzrange_daemon.recordings.script import Script
from zzrange_daemon.recordings.sources import Source, expand, locate
from zzrange_daemon.settings.schema import Settings
from zzrange_protocol.messages import Summary
from zzrange_protocol.requests import Calibrate, Calibrated
from zzrange_tablegen.table import Table

_RATE_TOLERANCE = 1e-6
_GLANCE_SAMPLES = 65_536
_LARGEST_SAMPLE = 1e12


class Replay:
    """The file decides what was sent and how much of it.

    Settings may choose only the method and the delay spread.
    """

    def __init__(self, request: ReplayRequest, settings: Settings) -> None:
        self._cycles = _cycles(request)
        self._upcoming: tuple[Plan, Player] | None = next(self._cycles)
        plan, self._info = self._upcoming[0], self._upcoming[1].info
        self.band = describe_band(plan.numerology, plan.sounding_pilots != 0, self._info.center_frequency_hz)
        self._adopt(settings)
        warn_of_mismatch(self._calibrations, self._info, plan.numerology)

    def _adopt(self, settings: Settings) -> None:
        self._calibrations = read_calibrations(calibration_path(settings))
        self._choices = settings.ranging.model_dump(include={"method", "delay_spread_s"}, exclude_unset=True)

    @property
    def info(self) -> RadioInfo:
        return replace(self._info, driver="replay")

    def measure(self, cycle: int, observer: Observer | None = None) -> Summary:
        upcoming, self._upcoming = self._upcoming or next(self._cycles, None), None
        if upcoming is None:
            raise EndOfRecording
        plan, player = upcoming
        plan = replace(plan, ranging=plan.ranging.model_copy(update=self._choices))
        summary = measure(player, corrected(plan, self._calibrations, player.info), cycle, observer).summary
        return replace(with_range(summary, self._calibrations, player.info, plan.numerology), driver="replay")

    def reconfigure(self, settings: Settings, table: Table) -> None:
        self._adopt(settings)

    def calibrate(self, request: Calibrate, summaries: Sequence[Summary]) -> Calibrated:
        raise InputError("a replay has no radio to calibrate; calibrate the live daemon")

    def close(self) -> None:
        self._cycles.close()


def _cycles(request: ReplayRequest) -> Generator[tuple[Plan, Player], None, None]:
    waveform = None
    if request.waveform:
        waveform = locate(request.waveform).metadata.header.script
        if waveform is None or waveform.kind != "waveform":
            raise InputError(
                f"--waveform {request.waveform} was not written by 'zzranged waveform'; name one that was"
            )
    for path in expand(request.paths):
        source = locate(path, request.datatype)
        script = source.metadata.header.script
        with closing(source.open()) as file:
            if script and script.kind == "cycle":
                yield _recorded(file, script)
            else:
                yield from _captured(source, file, waveform or script, request.sample_rate_hz)


def _recorded(file: SampleFile, script: Script) -> tuple[Plan, Player]:
    assert script.radio is not None
    if file.samples < script.stored_samples:
        raise InputError(
            f"{file.path} holds {file.samples:,} of its {script.stored_samples:,} samples; copy it again"
        )
    return script.plan(), Player(file, script.bursts, script.radio)


def _captured(
    source: Source, file: SampleFile, waveform: Script | None, stated_rate_hz: float | None
) -> Iterator[tuple[Plan, Player]]:
    if waveform is None:
        raise InputError(f"{source.name} does not say what was sent; add --waveform with the exported file")
    rate_hz = stated_rate_hz or source.metadata.header.sample_rate_hz
    if rate_hz is None:
        raise InputError(f"{source.name} does not state its sample rate; add --sample-rate-hz")
    if not math.isclose(rate_hz, waveform.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"{source.name} has {rate_hz:,.0f} samples a second and the waveform "
            f"{waveform.sample_rate_hz:,.0f}; capture at the waveform's rate, or resample"
        )
    _check_plausible(file)
    info = RadioInfo(
        driver="capture",
        serials=(),
        sample_rate_hz=rate_hz,
        center_frequency_hz=None,
        tx_gain_db=None,
        rx_gain_db=None,
        clocking="unknown",
        sync_id="",
        full_scale=file.full_scale,
    )
    for plan, bursts in find_cycles(file, waveform):
        yield plan, Player(file, bursts, info)


def _check_plausible(file: SampleFile) -> None:
    """Bytes of another type, read as floats, are wild in size."""
    parts = file.read(file.start, min(_GLANCE_SAMPLES, file.stop - file.start)).samples.view(np.float32)
    if parts[:2].tobytes().startswith(b"\x93NUMPY"):
        raise InputError(f"{file.path} is a .npy file; write bare samples with .astype('complex64').tofile()")
    if np.count_nonzero(~(np.abs(parts) < _LARGEST_SAMPLE)) > parts.size / 100:
        raise InputError(f"{file.path} does not hold samples of the stated type; check the datatype")
