"""Live ranging: a radio, a plan, a calibration and perhaps a recorder."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext

from zzrange_common.errors import InputError
from zzrange_daemon.cycle.calibration import Calibration, derive_calibration, with_flag, with_range
from zzrange_daemon.cycle.calibration_file import calibration_path, read_calibrations, store_calibration
from zzrange_daemon.cycle.measurement import measure
from zzrange_daemon.cycle.plan import make_plan
from zzrange_daemon.cycle.ranger import Observer
from zzrange_daemon.cycle.setup import check_fit
from zzrange_daemon.dsp.numerology import Numerology
from zzrange_daemon.dsp.waveform import RMS_AMPLITUDE
from zzrange_daemon.radios.interface import Radio, RadioInfo
from zzrange_daemon.radios.simulator import Simulator
from zzrange_daemon.recordings.recorder import Recorder
from zzrange_daemon.settings.schema import Settings
from zzrange_protocol.messages import Summary
from zzrange_tablegen.table import Table


def open_radio(settings: Settings, numerology: Numerology) -> Radio:
    if settings.radio.driver == "sim":
        if settings.radio.tx_args or settings.radio.rx_args:
            logging.warning(
                'the device arguments are not used: this is the simulator, until radio.driver = "uhd"'
            )
        passband = (2 * float(abs(numerology.bins).max()) + 8) / numerology.fft_size
        return Simulator(settings.sim, settings.radio, RMS_AMPLITUDE**2 * numerology.oversampling, passband)
    from zzrange_daemon.radios.usrp import open_usrp

    return open_usrp(settings.radio)


class Station:
    """Opens the radio. Raises `InputError` if the user must mend something, `RadioError` otherwise."""

    def __init__(self, settings: Settings, table: Table) -> None:
        check_fit(settings, table)
        self._settings, self._plan = settings, make_plan(settings, table)
        self._calibrations = read_calibrations(calibration_path(settings))
        self._recorder = _open_recorder(settings)
        self._radio = open_radio(settings, self._plan.numerology)

    @property
    def info(self) -> RadioInfo:
        return self._radio.info

    def measure(self, cycle: int, observer: Observer | None = None) -> Summary:
        with self._recorder.cycle(self._plan, self.info) if self._recorder else nullcontext() as tap:
            summary = measure(self._radio, self._plan, cycle, observer, tap)
        if self._recorder and self._recorder.stopped:
            summary = with_flag(summary, "recording_stopped")
        return with_range(summary, self._calibrations, self.info, self._plan.numerology)

    def reconfigure(self, settings: Settings, table: Table) -> None:
        check_fit(settings, table)
        plan = make_plan(settings, table)
        calibrations = read_calibrations(calibration_path(settings))
        recorder = _open_recorder(settings)
        if _radio_needs(settings, plan.numerology) == _radio_needs(self._settings, self._plan.numerology):
            self._radio.set_tx_gain(settings.radio.tx_gain_db)
        else:
            self._radio.close()
            try:
                self._radio = open_radio(settings, plan.numerology)
            except InputError:
                self._radio = open_radio(self._settings, self._plan.numerology)
                raise
        self._settings, self._plan, self._calibrations, self._recorder = (
            settings,
            plan,
            calibrations,
            recorder,
        )

    def calibrate(self, distance_m: float, summaries: Sequence[Summary]) -> Calibration:
        calibration = derive_calibration(distance_m, summaries, self.info, self._plan.numerology)
        self._calibrations = store_calibration(calibration_path(self._settings), calibration)
        return calibration

    def close(self) -> None:
        self._radio.close()


def _open_recorder(settings: Settings) -> Recorder | None:
    directory = settings.record.directory
    return Recorder(directory, settings.record.max_bytes) if directory else None


def _radio_needs(settings: Settings, numerology: Numerology) -> object:
    """What cannot change without opening the radio again."""
    simulated = (settings.sim, numerology) if settings.radio.driver == "sim" else None
    return settings.radio.model_dump(exclude={"tx_gain_db"}), simulated
