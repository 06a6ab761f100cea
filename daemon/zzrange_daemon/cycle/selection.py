"""Which row to send."""

from collections.abc import Sequence

import numpy as np

from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.dsp.prediction import predict_error
from zzrange_daemon.dsp.sounding import Sounding
from zzrange_daemon.dsp.window import Window
from zzrange_tablegen.table import Reception

# The prediction of outliers is good to about 20 %, so an optimised row must win by more.
_OUTLIER_CAUTION = 1.2
# Deep in the threshold region the prediction flatters rows made for a much clearer signal.
_MOST_OPTIMISM_DB = 3.0


def select(plan: Plan, reception: Reception, sounding: Sounding, window: Window) -> tuple[Row, float]:
    """The row, and the RMSE in samples that is predicted for it."""
    rows = _shortlist(plan.rows[reception], sounding.snr_db, plan.ranging.selection == "nearest")
    prediction = predict_error(
        np.array([row.power for row in rows]) * np.abs(sounding.response) ** 2 / sounding.noise_variance,
        sounding.gamma_std_error / sounding.gamma,
        window.delay_samples,
        plan.numerology.prior_samples,
        reception,
        posterior_mean=plan.ranging.method == "mmse",
    )
    caution = np.array([1.0 if row.family == "uniform" else _OUTLIER_CAUTION for row in rows])
    best = int(np.argmin(prediction.local_samples2 + caution * prediction.outlier_samples2))
    return rows[best], float(prediction.rmse_samples[best])


def _shortlist(rows: Sequence[Row], snr_db: float, nearest_only: bool) -> list[Row]:
    optimism_db = [0.0 if row.design_snr_db is None else row.design_snr_db - snr_db for row in rows]
    nearest = [rows[int(np.argmin(np.abs(optimism_db)))]]
    if nearest_only:
        return nearest
    return [row for row, db in zip(rows, optimism_db, strict=True) if db <= _MOST_OPTIMISM_DB] or nearest
