"""Whether this host is ready to range, found out without transmitting."""

import math
import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.calibration.entries import Rig
from zzrange_daemon.calibration.file import calibration_path, read_calibrations
from zzrange_daemon.calibration.offsets import offset_of
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.planning.band import band_warning, describe_band
from zzrange_daemon.planning.tables import load_table, numerology_of
from zzrange_daemon.radios.burst import burst
from zzrange_daemon.radios.interface import Radio, RadioInfo
from zzrange_daemon.radios.simulator.radio import DEFAULT_CENTER_FREQUENCY_HZ
from zzrange_daemon.radios.usrp.buffers import socket_buffer_advice
from zzrange_daemon.radios.usrp.driver import load_uhd
from zzrange_daemon.radios.usrp.radio import UsrpRadio, connect
from zzrange_daemon.settings.loader import load_settings
from zzrange_daemon.settings.schema import RadioSettings, Settings
from zzrange_daemon.station.live import open_radio
from zzrange_protocol.keys import read_public_key, read_secret_key

_LISTEN_S = 0.25  # long enough for a small socket buffer to overflow
_LISTEN_RADIO_SAMPLES = 2_000_000  # at most
_LOUD = 0.5  # of full scale: this leaves no room for a signal


@dataclass(frozen=True)
class Finding:
    topic: str
    verdict: Literal["ok", "warn", "FAIL"]
    text: str
    exit_status: int = 0


def run_checks(config: Path | None, overrides: Sequence[str]) -> Iterator[Finding]:
    """Findings as they are made. A failure skips only the checks that depend on it."""
    try:
        settings = load_settings(config, overrides)
    except InputError as error:
        yield _failure("settings", error)
        return
    yield Finding("settings", "ok", str(config) if config else "no file, so the defaults and any --set")
    yield from _check_files(settings)
    numerology = yield from _check_table(settings)
    info = None
    if settings.radio.driver == "uhd":
        info = yield from _check_usrp(settings.radio)
    else:
        yield Finding("driver", "ok", 'the simulator; radio.driver = "uhd" selects a USRP')
        if numerology:
            with closing(open_radio(settings, numerology)) as radio:
                yield _listen(radio)
                info = radio.info
    if info and numerology:
        yield _check_calibration(settings, Rig.of(info, numerology))


def _failure(topic: str, error: InputError | OperationError) -> Finding:
    return Finding(topic, "FAIL", str(error), 2 if isinstance(error, InputError) else 1)


def _check_files(settings: Settings) -> Iterator[Finding]:
    try:
        for section in (settings.publish, settings.control):
            for path in section.client_key_files:
                read_public_key(path)
            if section.key_file:
                read_secret_key(section.key_file)
    except InputError as error:
        yield _failure("keys", error)
    if directory := settings.record.directory:
        existing = next(path for path in (directory, *directory.parents) if os.access(path, os.F_OK))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            yield _failure(
                "recording",
                InputError(
                    f"{existing} is not a folder that this user may write in; change record.directory"
                ),
            )


def _check_table(settings: Settings) -> Generator[Finding, None, Numerology | None]:
    try:
        table = load_table(settings)
    except InputError as error:
        yield _failure("table", error)
        return None
    numerology = numerology_of(settings, table)
    prior_us = 1e6 * table.prior_samples * numerology.sample_s
    yield Finding("table", "ok", f"{table.path}: {table.subcarriers} subcarriers, prior {prior_us:.4g} µs")
    simulated_hz = DEFAULT_CENTER_FREQUENCY_HZ if settings.radio.driver == "sim" else None
    band = describe_band(
        numerology, table.uniform_power > 0, settings.radio.center_frequency_hz or simulated_hz
    )
    warning = band_warning(settings, table)
    yield Finding("band", "warn", f"{band}; {warning}") if warning else Finding("band", "ok", band)
    return numerology


def _check_usrp(settings: RadioSettings) -> Generator[Finding, None, RadioInfo | None]:
    topic = "driver"
    try:
        yield Finding(topic, "ok", f"UHD in {Path(load_uhd().__file__).parent}, with NumPy {np.__version__}")
        advice = socket_buffer_advice(settings.sample_rate_hz)
        yield Finding(
            "buffers", "warn" if advice else "ok", advice or "the kernel allows large socket buffers"
        )
        topic = "device"
        with connect(settings) as (tx, rx):
            roles = {"sends and receives": tx} if tx is rx else {"sends": tx, "receives": rx}
            for role, device in roles.items():
                yield Finding(topic, "ok", f"{device.model}, serial {device.serial}, {role}")
            topic = "locks"
            radio = UsrpRadio(tx, rx, settings)
        with closing(radio):
            yield _check_tuning(settings, radio.info)
            in_step = "" if tx is rx else "; both radios tell the same time"
            yield Finding(topic, "ok", f"{radio.info.clocking}; locked{in_step}")
            topic = "receiver"
            yield _listen(radio)
            return radio.info
    except (InputError, OperationError) as error:
        yield _failure("tuning" if topic == "locks" and isinstance(error, InputError) else topic, error)
        return None


def _check_tuning(settings: RadioSettings, info: RadioInfo) -> Finding:
    text = (
        f"{info.center_frequency_hz:,.0f} Hz, {info.sample_rate_hz:,.0f} samples/s, "
        f"TX gain {info.tx_gain_db:g} dB, RX gain {info.rx_gain_db:g} dB"
    )
    for key in ("tx_gain_db", "rx_gain_db"):
        if abs(getattr(info, key) - getattr(settings, key)) > 1:
            advice = f"radio.{key} = {getattr(settings, key):g} is out of the radio's range; set it to that"
            return Finding("tuning", "warn", f"{text}; {advice}")
    return Finding("tuning", "ok", text)


def _listen(radio: Radio) -> Finding:
    count = min(round(_LISTEN_S * radio.info.sample_rate_hz), _LISTEN_RADIO_SAMPLES)
    with burst(radio, None, count) as capture:
        block = capture.read(count)
    lost = sum(stop - start for start, stop in block.gaps)
    if "unlocked" in block.faults:
        text = "a lock was lost while listening; check the reference and its cables"
    elif lost:
        text = f"{lost:,} of {count:,} samples were lost; check the link, the buffers and the host's load"
    elif np.abs(block.samples.view(np.float32)).max() > _LOUD:
        text = "it is near clipping with the transmitter off; lower radio.rx_gain_db or change the frequency"
    elif noise := float(block.samples.std()):
        return Finding("receiver", "ok", f"noise at {20 * math.log10(noise):.1f} dBFS, no samples lost")
    else:
        text = "its samples hold no noise at all; raise radio.rx_gain_db"
    return Finding("receiver", "warn", text)


def _check_calibration(settings: Settings, rig: Rig) -> Finding:
    path = calibration_path(settings)
    try:
        calibrations = read_calibrations(path)
    except InputError as error:
        return _failure("calibration", error)
    if calibration := calibrations.calibration_for(rig):
        parts = [f"offset {1e6 * calibration.offset_s:.4f} µs"]
        parts += ["filters"] * bool(calibration.front_end) + ["leakage"] * bool(calibrations.leakage_for(rig))
        return Finding(
            "calibration", "ok", f"{', '.join(parts)}, from {calibration.date:%Y-%m-%d}, in {path}"
        )
    if offset := offset_of(calibrations, rig):
        return Finding(
            "calibration", "ok", f"offset {1e6 * offset.offset_s:.4f} µs, from other pairs in {path}"
        )
    why = f" ({mismatch})" if (mismatch := calibrations.mismatch(rig)) else ""
    text = (
        f"none for this set-up in {path}{why}, so no range_m; "
        "`zzranged calibrate` with these settings makes one"
    )
    return Finding("calibration", "warn", text)
