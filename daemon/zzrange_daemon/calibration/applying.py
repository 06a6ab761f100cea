"""Using the calibrations: before a cycle, to correct its channel, and after it, to give a range."""

import logging
import math
from dataclasses import replace

from zzrange_daemon.calibration.entries import Calibrations, Rig
from zzrange_daemon.cycle.plan import Plan
from zzrange_daemon.dsp.corrections import Corrections, Leakage
from zzrange_daemon.dsp.numerology import SPEED_OF_LIGHT_M_PER_S, Numerology
from zzrange_daemon.radios.interface import RadioInfo
from zzrange_protocol.messages import Summary


def corrected(plan: Plan, known: Calibrations, info: RadioInfo) -> Plan:
    rig = Rig.of(info, plan.numerology)
    calibration, stored = known.offset_for(rig), known.leakage_for(rig)
    leakage = None
    if stored:
        steps_db = [
            (now or 0) - (then or 0)
            for now, then in ((info.tx_gain_db, stored.tx_gain_db), (info.rx_gain_db, stored.rx_gain_db))
        ]
        leakage = Leakage(
            curve=stored.response.restore(stored.delay_s, sum(steps_db)),
            relative_std_error=stored.relative_std_error,
            retuned=any(steps_db) or not info.tuning_id or info.tuning_id != stored.tuning_id,
        )
    front_end = calibration.front_end.restore() if calibration and calibration.front_end else None
    return replace(plan, corrections=Corrections(front_end, leakage, plan.ranging.delay_spread_s))


def warn_of_mismatch(known: Calibrations, info: RadioInfo, numerology: Numerology) -> None:
    if mismatch := known.mismatch(Rig.of(info, numerology)):
        logging.warning(
            "no calibration matches, so there is no range: %s; calibrate with these settings", mismatch
        )


def with_range(summary: Summary, known: Calibrations, info: RadioInfo, numerology: Numerology) -> Summary:
    """Add the range, if these radios are calibrated as they are now set, or a flag that says why not."""
    rig = Rig.of(info, numerology)
    calibration = known.offset_for(rig)
    if calibration is None:
        return with_flag(summary, "calibration_mismatch") if known.mismatch(rig) else summary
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
