"""One cycle of the paper's procedure."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zzrange_daemon.cycle.air import Air, Spoiled, Tap, batch_symbols
from zzrange_daemon.cycle.forecast import zzb_samples2
from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.cycle.ranger import Observer
from zzrange_daemon.cycle.selection import select
from zzrange_daemon.cycle.stages import Tally, noise_stage, snr_stage, toa_stage
from zzrange_daemon.dsp.carrier import can_track
from zzrange_daemon.dsp.corrections import Spectrum
from zzrange_daemon.dsp.merging import Merged, merge, on_subcarriers
from zzrange_daemon.dsp.multipath.profile import SHARP_TAPER, delay_profile
from zzrange_daemon.dsp.numerology import SPEED_OF_LIGHT_M_PER_S
from zzrange_daemon.dsp.receiver import PhaseLost
from zzrange_daemon.dsp.sounding import Detection, Sounding, sound
from zzrange_daemon.dsp.window import Window
from zzrange_daemon.radios.interface import Radio
from zzrange_protocol.messages import Channel, Summary
from zzrange_tablegen.bounds import crlb
from zzrange_tablegen.conventions import Reception

_MULTIPATH_CHANCE = 0.9
_UNEVEN_DB = 1.5
_PROFILE_POINTS = 512
_PROFILE_LEAD_CELLS = 8


@dataclass(frozen=True)
class Cycle:
    summary: Summary
    spectrum: Spectrum | None  # as measured, if anything was heard
    delay_s: float  # of its strongest path, roughly
    skew_s: float  # see `Block.skew_samples`


def measure(
    radio: Radio, plan: Plan, cycle: int, observer: Observer | None = None, tap: Tap | None = None
) -> Cycle:
    """Noise, SNR, select, transmit, estimate, report."""
    air, numerology, pilots = Air(radio, plan, observer, tap), plan.numerology, plan.sounding_pilots
    report = _Report(air, Summary(cycle=cycle, valid=False, driver=radio.info.driver))
    try:
        noise = noise_stage(air)
        report.flag("interference", noise.has_spur)
        report.detection = snr_stage(air, noise)
        if (sounding := sound(report.detection, pilots, plan.corrections, numerology)) is None:
            raise Spoiled("no_signal")
        window = Window.around(sounding, numerology)
        report.sounded(sounding, window)
        if sounding.arrival.estimate.ambiguous:
            raise Spoiled("ambiguous")
        for reception in _receptions(plan, sounding):
            report.flag("coherent_fallback", reception != plan.ranging.reception)
            row, predicted_rmse_samples = select(plan, reception, sounding, window)
            report.selected(row, sounding, predicted_rmse_samples)
            try:
                combined = toa_stage(air, cycle, row, sounding, window, report.tally)
            except PhaseLost:
                continue
            report.ranged(merge(sounding, combined, window, pilots, plan.corrections, numerology), window)
            break
        else:
            raise Spoiled("signal_lost")
    except Spoiled as spoiled:
        air.flags.update(spoiled.args)
    return report.finish(radio.info.tx_gain_db)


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
        self._air = air
        self.tally = Tally()
        self.detection: Detection | None = None
        self._sounding: Sounding | None = None
        self._merged: Merged | None = None

    def flag(self, name: str, raised: bool) -> None:
        if raised:
            self._flags.add(name)

    def sounded(self, sounding: Sounding, window: Window) -> None:
        self.flag("interference", sounding.detection.interference)
        self.flag("poor_fit", sounding.poor_fit)
        self.flag("long_echo", window.long_echo)
        self._sounding = sounding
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
            zzb_rmse_s=self._root_s(zzb_samples2(row, sounding.snr_db, prior_samples)),
            crlb_rmse_s=self._root_s(crlb(row.power, sounding.snr_db, row.reception)),
            predicted_rmse_s=predicted_rmse_samples * self._numerology.sample_s,
        )

    def ranged(self, merged: Merged, window: Window) -> None:
        self._merged, estimate = merged, merged.arrival.estimate
        self.flag("unsteady", merged.unsteady)
        self.flag("poor_fit", merged.distorted)
        multipath = estimate.multipath_chance > _MULTIPATH_CHANCE
        self.flag("multipath", multipath)
        self.flag("uneven_gain", not multipath and estimate.channel.unevenness_db > _UNEVEN_DB)
        self.flag("leakage_stale", merged.arrival.leakage_stale)
        sample_s, skew_s = self._numerology.sample_s, self._air.skew_s
        self._summary = replace(
            self._summary,
            valid=True,
            toa_s=window.toa_s(merged.delay_samples, skew_s),
            toa_std_error_s=merged.std_error_samples * sample_s,
            mean_toa_s=window.toa_s(window.delay_samples + self.tally.mean_samples, skew_s),
            rmse_s=self.tally.rmse_samples * sample_s,
            rmse_m=self.tally.rmse_samples * sample_s * SPEED_OF_LIGHT_M_PER_S,
        )

    def finish(self, tx_gain_db: float | None) -> Cycle:
        air, numerology, tally = self._air, self._numerology, self.tally
        summary = replace(
            self._summary,
            flags=tuple(sorted(self._flags)),
            symbols=tally.symbols,
            lost_symbols=tally.lost_symbols,
            tx_gain_db=tx_gain_db,
        )
        if air.observer and self._sounding:
            air.observer.on_channel(self._channel(self._sounding, summary))
        if not self.detection:
            return Cycle(summary, None, 0, air.skew_s)
        lag_samples = self.detection.lag_samples
        if (
            self._merged and self._sounding
        ):  # Its spectrum counts the delay within the same symbol as the sounding.
            lag_samples -= numerology.symbol_samples * round(
                (lag_samples - self._sounding.delay_samples) / numerology.symbol_samples
            )
            spectrum = self._merged.spectrum
        else:
            opens = round(lag_samples * numerology.oversampling + 2 * numerology.prefix_radio_samples / 3)
            spectrum = on_subcarriers(self.detection, opens, air.plan.sounding_pilots, numerology)
        return Cycle(summary, spectrum, lag_samples * numerology.sample_s, air.skew_s)

    def _channel(self, sounding: Sounding, summary: Summary) -> Channel:
        """The sounding's profile, since it covers the whole period, from a little before the first path."""
        estimate, response, numerology = (
            sounding.arrival.estimate,
            sounding.arrival.response,
            self._numerology,
        )
        lead_samples = min(_PROFILE_LEAD_CELLS * response.cell_samples, numerology.symbol_samples / 4)
        profile = delay_profile(
            response, estimate.channel, estimate.delay_samples - lead_samples, SHARP_TAPER, 4
        )
        starts = np.arange(0, profile.power.size, -(-profile.power.size // _PROFILE_POINTS))
        power = np.maximum.reduceat(profile.power, starts) / profile.power.max()
        delays_samples = profile.delays_samples[starts] - estimate.delay_samples + sounding.delay_samples
        return Channel(
            cycle=summary.cycle,
            delay_s=tuple((delays_samples * numerology.sample_s + self._air.skew_s).tolist()),
            power_db=tuple((10 * np.log10(np.maximum(power, 1e-12))).round(2).tolist()),
            noise_db=round(10 * math.log10(profile.noise / profile.power.max()), 2),
            toa_s=summary.toa_s,
        )

    def _root_s(self, samples2: float) -> float | None:
        return math.sqrt(samples2) * self._numerology.sample_s if math.isfinite(samples2) else None
