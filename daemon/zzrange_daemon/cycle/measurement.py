"""One cycle of the paper's procedure."""

import math
from dataclasses import replace

from zzrange_daemon.cycle.air import Air, Spoiled, Tap, batch_symbols
from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.cycle.ranger import Observer
from zzrange_daemon.cycle.selection import select
from zzrange_daemon.cycle.stages import Tally, noise_stage, snr_stage, toa_stage
from zzrange_daemon.dsp.carrier import can_track
from zzrange_daemon.dsp.combiner import Combined
from zzrange_daemon.dsp.numerology import SPEED_OF_LIGHT_M_PER_S
from zzrange_daemon.dsp.receiver import PhaseLost
from zzrange_daemon.dsp.sounding import Sounding
from zzrange_daemon.dsp.window import Window
from zzrange_daemon.radios.interface import Radio
from zzrange_protocol.messages import Summary
from zzrange_tablegen.bounds import crlb, zzb
from zzrange_tablegen.conventions import Reception


def measure(
    radio: Radio, plan: Plan, cycle: int, observer: Observer | None = None, tap: Tap | None = None
) -> Summary:
    """Noise, SNR, select, transmit, estimate, report."""
    air = Air(radio, plan, observer, tap)
    report = _Report(air, Summary(cycle=cycle, valid=False, driver=radio.info.driver))
    try:
        noise = noise_stage(air)
        report.flag("interference", noise.has_spur)
        sounding = snr_stage(air, noise)
        window = Window.around(sounding, plan.numerology)
        report.sounded(sounding, window)
        if sounding.ambiguous:
            raise Spoiled("ambiguous")
        for reception in _receptions(plan, sounding):
            report.flag("coherent_fallback", reception != plan.ranging.reception)
            row, predicted_rmse_samples = select(plan, reception, sounding, window)
            report.selected(row, sounding, predicted_rmse_samples)
            try:
                report.ranged(toa_stage(air, cycle, row, sounding, window, report.tally), window, air.skew_s)
                break
            except PhaseLost:
                continue
        else:
            raise Spoiled("signal_lost")
    except Spoiled as spoiled:
        air.flags.update(spoiled.args)
    return replace(report.finish(), tx_gain_db=radio.info.tx_gain_db)


def _receptions(plan: Plan, sounding: Sounding) -> list[Reception]:
    """The receptions to try, in order."""
    at_once = min(batch_symbols(plan.numerology), plan.ranging.toa_symbols - plan.ranging.settle_symbols)
    # A recording offers only the rows that were sent.
    coherent = can_track(sounding.gamma, at_once) or "noncoherent" not in plan.rows
    wanted: list[Reception] = ["coherent", "noncoherent"] if coherent else ["noncoherent"]
    return [reception for reception in wanted if reception in plan.rows]


class _Report:
    """The summary so far. A cycle that ends early keeps what it did measure."""

    def __init__(self, air: Air, summary: Summary) -> None:
        self._flags, self._numerology, self._summary = air.flags, air.plan.numerology, summary
        self.tally = Tally()

    def flag(self, name: str, raised: bool) -> None:
        if raised:
            self._flags.add(name)

    def sounded(self, sounding: Sounding, window: Window) -> None:
        self.flag("interference", sounding.interference)
        self.flag("poor_fit", sounding.poor_fit)
        self.flag("long_echo", window.long_echo)
        self.flag("multipath", sounding.multipath)
        self.flag("uneven_gain", sounding.uneven_gain)
        self.flag("near_edge", window.near_edge)
        self._summary = replace(
            self._summary, snr_db=sounding.snr_db, frequency_error_hz=sounding.frequency_error_hz
        )

    def selected(self, row: Row, sounding: Sounding, predicted_rmse_samples: float) -> None:
        prior_samples = self._numerology.prior_samples
        self.tally = Tally()
        self._summary = replace(
            self._summary,
            family=row.family,
            reception=row.reception,
            design_snr_db=row.design_snr_db,
            zzb_rmse_s=self._root_s(zzb(row.power, sounding.snr_db, prior_samples, row.reception)),
            crlb_rmse_s=self._root_s(crlb(row.power, sounding.snr_db, row.reception)),
            predicted_rmse_s=predicted_rmse_samples * self._numerology.sample_s,
        )

    def ranged(self, combined: Combined, window: Window, skew_s: float) -> None:
        self.flag("unsteady", combined.unsteady)
        self.flag("poor_fit", combined.distorted)
        sample_s = self._numerology.sample_s
        self._summary = replace(
            self._summary,
            valid=True,
            toa_s=window.toa_s(combined.delay_samples, skew_s),
            toa_std_error_s=combined.std_error_samples * sample_s,
            mean_toa_s=window.toa_s(window.delay_samples + self.tally.mean_samples, skew_s),
            rmse_s=self.tally.rmse_samples * sample_s,
            rmse_m=self.tally.rmse_samples * sample_s * SPEED_OF_LIGHT_M_PER_S,
        )

    def finish(self) -> Summary:
        flags, tally = tuple(sorted(self._flags)), self.tally
        return replace(self._summary, flags=flags, symbols=tally.symbols, lost_symbols=tally.lost_symbols)

    def _root_s(self, samples2: float) -> float | None:
        return math.sqrt(samples2) * self._numerology.sample_s if math.isfinite(samples2) else None
