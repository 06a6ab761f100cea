"""The radios' own delay, which turns a time of arrival into a range."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from zzrange_common.errors import InputError, OperationError
from zzrange_daemon.dsp.numerology import SPEED_OF_LIGHT_M_PER_S, Numerology
from zzrange_daemon.radios.interface import RadioInfo
from zzrange_protocol.calibrating import MAX_DISTANCE_M
from zzrange_protocol.messages import Summary

_UNFIT_FLAGS = frozenset({"unsteady", "clipped"})


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Rig(Stored):
    """All that the radios' delay depends on."""

    driver: str
    serials: tuple[str, ...]
    sample_rate_hz: float
    center_frequency_hz: float | None
    clocking: str
    band_offset_hz: float
    bandwidth_hz: float

    @classmethod
    def of(cls, info: RadioInfo, numerology: Numerology) -> Self:
        """Frequencies are rounded, since a radio's read-back may differ in the last digits."""
        spacing_hz = numerology.sample_rate_hz / numerology.fft_size
        return cls(
            driver=info.driver,
            serials=info.serials,
            sample_rate_hz=round(info.sample_rate_hz),
            center_frequency_hz=info.center_frequency_hz and round(info.center_frequency_hz, -2),
            clocking=info.clocking,
            band_offset_hz=round(numerology.offset_bins * spacing_hz),
            bandwidth_hz=round(numerology.subcarriers * spacing_hz),
        )


class Calibration(Stored):
    rig: Rig
    offset_s: float = Field(ge=-10, le=10)
    offset_std_error_s: float = Field(ge=0, le=10)
    date: datetime
    distance_m: float
    cycles: int
    sync_id: str
    tx_gain_db: float | None
    rx_gain_db: float | None


def check_distance(distance_m: float) -> None:
    if not 0 <= distance_m <= MAX_DISTANCE_M:
        raise InputError(f"--distance-m {distance_m:g}: give metres, from 0 to {MAX_DISTANCE_M:,.0f}")


def derive_calibration(
    distance_m: float, summaries: Sequence[Summary], info: RadioInfo, numerology: Numerology
) -> Calibration:
    """The offset that makes these cycles read `distance_m`. Most of them must be sound."""
    check_distance(distance_m)
    readings = [
        (summary.toa_s, summary.toa_std_error_s)
        for summary in summaries
        if summary.toa_s is not None and summary.toa_std_error_s and _UNFIT_FLAGS.isdisjoint(summary.flags)
    ]
    if 2 * len(readings) <= len(summaries):
        flags = sorted({flag for summary in summaries for flag in summary.flags if "calibration" not in flag})
        raise OperationError(
            f"only {len(readings)} of {len(summaries)} cycles were sound ({', '.join(flags)}), so nothing "
            "was stored; check the cabling and the gains, and hold the antennas still"
        )
    first_s = readings[0][0]
    toas_s = [first_s + math.remainder(toa_s - first_s, numerology.symbol_s) for toa_s, _ in readings]
    weights = [std_error_s**-2 for _, std_error_s in readings]
    scatter_s = statistics.stdev(toas_s) / math.sqrt(len(toas_s)) if len(toas_s) > 1 else 0.0
    return Calibration(
        rig=Rig.of(info, numerology),
        offset_s=statistics.fmean(toas_s, weights) - distance_m / SPEED_OF_LIGHT_M_PER_S,
        offset_std_error_s=max(sum(weights) ** -0.5, scatter_s),
        date=datetime.now(UTC).replace(microsecond=0),
        distance_m=distance_m,
        cycles=len(readings),
        sync_id=info.sync_id,
        tx_gain_db=info.tx_gain_db,
        rx_gain_db=info.rx_gain_db,
    )


def calibration_for(rig: Rig, calibrations: Sequence[Calibration]) -> Calibration | None:
    return next((each for each in calibrations if each.rig == rig), None)


def with_range(
    summary: Summary, calibrations: Sequence[Calibration], info: RadioInfo, numerology: Numerology
) -> Summary:
    """Add the range, if these radios are calibrated as they are now set, or a flag that says why not."""
    rig = Rig.of(info, numerology)
    calibration = calibration_for(rig, calibrations)
    if calibration is None:
        mismatch = any(each.rig.driver == rig.driver for each in calibrations)
        return with_flag(summary, "calibration_mismatch") if mismatch else summary
    if calibration.sync_id != info.sync_id:
        summary = with_flag(summary, "calibration_stale")
    if summary.toa_s is None or summary.toa_std_error_s is None:
        return summary
    # A delay is known only to within whole symbols, and a range is not much below zero.
    margin_s = numerology.symbol_s / 16
    flight_s = (summary.toa_s - calibration.offset_s + margin_s) % numerology.symbol_s - margin_s
    std_error_s = math.hypot(summary.toa_std_error_s, calibration.offset_std_error_s)
    return replace(
        summary,
        range_m=flight_s * SPEED_OF_LIGHT_M_PER_S,
        range_std_error_m=std_error_s * SPEED_OF_LIGHT_M_PER_S,
    )


def with_flag(summary: Summary, flag: str) -> Summary:
    return replace(summary, flags=tuple(sorted({*summary.flags, flag})))
