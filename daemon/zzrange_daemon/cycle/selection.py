"""Which row to send."""

from collections.abc import Sequence

import numpy as np

from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.dsp.arrays import Floats
from zzrange_daemon.dsp.prediction import predict_error
from zzrange_daemon.dsp.sounding import Sounding
from zzrange_daemon.dsp.window import Window
from zzrange_tablegen.conventions import Reception, integrated_snr

# Deep in the threshold region the prediction flatters rows made for a much clearer signal.
_MOST_OPTIMISM_DB = 3.0
_UNHEARD_DOUBT = 0.25  # An SNR that the user states is taken to be good to about 1 dB.


def select(plan: Plan, reception: Reception, sounding: Sounding, window: Window) -> tuple[Row, float]:
    """The row, and the RMSE in samples that is predicted for it."""
    gamma_per_power = np.abs(sounding.response) ** 2 / sounding.noise_variance
    doubt = sounding.gamma_std_error / sounding.gamma
    return _best(plan, reception, sounding.snr_db, gamma_per_power, doubt, window.delay_samples)


def select_unheard(plan: Plan, snr_db: float) -> Row:
    """The row for a clean channel that cannot be measured first, so the delay may be at the worst place."""
    gamma = integrated_snr(snr_db, plan.numerology.subcarriers)
    return _best(plan, plan.ranging.reception, snr_db, gamma, _UNHEARD_DOUBT, 0.0)[0]


def _best(
    plan: Plan,
    reception: Reception,
    snr_db: float,
    gamma_per_power: Floats | float,
    doubt: float,
    delay_samples: float,
) -> tuple[Row, float]:
    def predict(rows: Sequence[Row]) -> Floats:
        snr = np.array([row.power for row in rows]) * gamma_per_power
        mmse = plan.ranging.method == "mmse"
        return predict_error(snr, doubt, delay_samples, plan.numerology.prior_samples, reception, mmse)

    rows = _shortlist(plan.rows[reception], snr_db, plan.ranging.selection == "nearest")
    if len(rows) > 1:
        rows = [rows[int(np.argmin(predict(rows)))]]
    # Rows predicted together share approximations, so the published figure is worked out alone.
    return rows[0], float(predict(rows)[0])


def _shortlist(rows: Sequence[Row], snr_db: float, nearest_only: bool) -> list[Row]:
    optimism_db = [0.0 if row.design_snr_db is None else row.design_snr_db - snr_db for row in rows]
    nearest = [rows[int(np.argmin(np.abs(optimism_db)))]]
    if nearest_only:
        return nearest
    return [row for row, db in zip(rows, optimism_db, strict=True) if db <= _MOST_OPTIMISM_DB] or nearest
