"""The delay of a pair of radios, from the delays of each.

A pair's offset is its transmitter's delay plus its receiver's: offset(A, B) = tx(A) + rx(B). Each calibration
fixes one such sum. So a pair that was never calibrated follows from a chain of others, as in
offset(A, B) = offset(A, C) − offset(D, C) + offset(D, B), and N radios need 2N − 1 calibrations, not N².
"""

import heapq
import math
from dataclasses import dataclass

from zzrange_daemon.calibration.entries import Calibrations, Rig


@dataclass(frozen=True)
class Offset:
    offset_s: float
    std_error_s: float
    sync_id: str | None  # of the calibration; None for a chain, whose radios' time was set several times


@dataclass(frozen=True, order=True)
class _Side:
    serial: str
    transmits: bool


def offset_of(known: Calibrations, rig: Rig) -> Offset | None:
    if calibration := known.calibration_for(rig):
        return Offset(calibration.offset_s, calibration.offset_std_error_s, calibration.sync_id)
    if not rig.serials:
        return None
    transmitter, receiver = _sides(rig)
    if (delay := _delays(known, rig, transmitter).get(receiver)) is None:
        return None
    return Offset(delay[0], math.sqrt(delay[1]), None)


def _sides(rig: Rig) -> tuple[_Side, _Side]:
    return _Side(rig.serials[0], True), _Side(rig.serials[-1], False)


def _delays(known: Calibrations, rig: Rig, origin: _Side) -> dict[_Side, tuple[float, float]]:
    """Each side's delay and its variance, counting the delay of `origin` as zero.

    Only calibrations made with the rig's settings count.
    Dijkstra's method finds the chains of least variance.
    """
    alike = [
        each
        for each in known.calibrations
        if each.rig.serials and each.rig.model_copy(update={"serials": rig.serials}) == rig
    ]
    delays: dict[_Side, tuple[float, float]] = {}
    reached = [(0.0, 0.0, origin)]
    while reached:
        variance_s2, delay_s, side = heapq.heappop(reached)
        if side in delays:
            continue
        delays[side] = delay_s, variance_s2
        for each in alike:
            if side in (sides := _sides(each.rig)):
                other = sides[side.transmits]
                heapq.heappush(
                    reached, (variance_s2 + each.offset_std_error_s**2, each.offset_s - delay_s, other)
                )
    return delays
