"""The table in the package, and the claims of Graff and Humphreys that it should bear out."""

import numpy as np
import pytest

from tests.tablegen.references import INTEGER
from zzrange_tablegen import read_table
from zzrange_tablegen.reports.verification import row_mismatches
from zzrange_tablegen.table import SHIPPED_TABLES

TABLE = read_table()
SNR_DB = TABLE.snr_db


def rmse_ratio(reception, family, other="uniform"):
    return np.sqrt(TABLE.rows[reception, family].zzb_samples2 / TABLE.rows[reception, other].zzb_samples2)


def test_every_row_of_the_papers_problem_is_there_and_verifies():
    assert SNR_DB.tolist() == list(range(-20, 21))
    assert list(row_mismatches(TABLE)) == [[]] * 6 * 41


def test_the_wide_table_is_for_802_11_and_verifies():
    wide = read_table(SHIPPED_TABLES["wide"])
    assert np.flatnonzero(wide.usable).tolist() == [*range(1, 27), *range(38, 64)]
    assert list(row_mismatches(wide)) == [[]] * 6 * 41


@pytest.mark.parametrize(("reception", "snr_db"), INTEGER)
def test_integer_rows_are_the_exhaustive_optima(reception, snr_db):
    rows, optimum = TABLE.rows[reception, "integer"], INTEGER[reception, snr_db]
    assert rows.zzb_samples2[snr_db + 20] == pytest.approx(optimum, rel=1e-6)
    assert rows.lower_bound_samples2[snr_db + 20] <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("reception", ["coherent", "noncoherent"])
def test_every_gap_is_proven(reception):
    assert TABLE.rows[reception, "convex"].gap.max() <= 1e-6
    assert TABLE.rows[reception, "integer"].gap.max() <= 0.01


@pytest.mark.parametrize("family", ["convex", "integer"])
@pytest.mark.parametrize("reception", ["coherent", "noncoherent"])
def test_rmse_is_about_40_percent_below_uniform_at_high_snr(reception, family):
    np.testing.assert_allclose(rmse_ratio(reception, family)[SNR_DB >= 10], 0.6, atol=0.03)


def test_coherent_rows_beat_uniform_at_every_snr():
    assert np.all(rmse_ratio("coherent", "convex") < rmse_ratio("coherent", "integer"))
    assert np.all(rmse_ratio("coherent", "integer") < 0.96)


def test_noncoherent_convex_is_level_with_uniform_at_low_snr_and_ahead_above_minus_6_db():
    ratio = rmse_ratio("noncoherent", "convex")
    np.testing.assert_allclose(ratio[SNR_DB <= -8], 1, atol=0.005)
    assert np.all(ratio[SNR_DB > -6] < 0.9)


def test_noncoherent_integer_is_behind_uniform_at_low_snr_and_near_convex_at_high():
    np.testing.assert_array_equal(rmse_ratio("noncoherent", "integer") > 1, SNR_DB < -4.5)
    assert np.all(rmse_ratio("noncoherent", "integer", "convex")[SNR_DB >= 0] < 1.06)
