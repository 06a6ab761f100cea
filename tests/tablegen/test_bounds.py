import numpy as np
import pytest

from tests.tablegen import oracle
from tests.tablegen.references import CONVEX
from zzrange_common.errors import InputError
from zzrange_tablegen import crlb, zzb
from zzrange_tablegen.bounds import pair_error_probability

UNIFORM = np.full(64, 1 / 64)
both_receptions = pytest.mark.parametrize("reception", ["coherent", "noncoherent"])


def pilots(*offsets, size=64):
    return np.bincount(np.mod(offsets, size), minlength=size) / len(offsets)


@pytest.mark.parametrize(("reception", "snr_db"), CONVEX)
def test_zzb_of_uniform_pilots_matches_the_reference(reception, snr_db):
    assert zzb(UNIFORM, snr_db, 16, reception) == pytest.approx(CONVEX[reception, snr_db][0], rel=1e-6)


@both_receptions
@pytest.mark.parametrize(
    ("power", "snr_db", "prior"),
    [
        (np.random.default_rng(1).dirichlet(np.full(33, 0.2)), -4, 7.3),
        (pilots(-30, -18, -6, 6, 18, 30), -8, 32),
        (pilots(-32, 31), 6, 16),
        (pilots(-2, 1, size=5), 0, 5),
    ],
    ids=["odd band", "grating lobes", "band edges", "prior of a whole symbol"],
)
def test_zzb_matches_a_dense_sum_of_the_papers_formula(power, snr_db, prior, reception):
    assert zzb(power, snr_db, prior, reception) == pytest.approx(
        oracle.zzb(power, snr_db, prior, reception), rel=2e-5
    )


@both_receptions
@pytest.mark.parametrize("snr_db", [70, 150])
def test_zzb_meets_the_crlb_at_very_high_snr(snr_db, reception):
    power = pilots(3, 4, 9, 20)
    assert zzb(power, snr_db, 16, reception) / crlb(power, snr_db, reception) == pytest.approx(1, rel=1e-4)


@both_receptions
def test_zzb_finds_a_grating_lobe_however_narrow(reception):
    # A full-height lobe at z adds z·(1 − z/N) · 2·∫Q(δ / (2σ)) dδ, where σ² is the CRLB.
    power, lobe = pilots(-6, 0, 6), 64 / 6
    expected = lobe * (1 - lobe / 16) * 4 * np.sqrt(crlb(power, 70, reception) / (2 * np.pi))
    assert zzb(power, 70, 16, reception) == pytest.approx(expected, rel=1e-4)


@both_receptions
def test_without_information_the_zzb_is_the_priors_variance(reception):
    assert zzb(UNIFORM, -150, 12, reception) == pytest.approx(12**2 / 12, rel=1e-6)
    assert zzb(pilots(0), 60, 12, reception) == pytest.approx(12**2 / 12)
    assert crlb(pilots(0), 60, reception) == np.inf


def test_crlb_measures_spread_about_the_mean_when_the_phase_is_unknown():
    scale = 64**2 / (8 * np.pi**2 * 640)
    assert crlb(pilots(10, 30), 10, "coherent") == pytest.approx(scale / 500)
    assert crlb(pilots(10, 30), 10, "noncoherent") == pytest.approx(scale / 100)


@pytest.mark.parametrize("gamma", [0.01, 3, 64, 900, 1e5])
def test_noncoherent_error_probability_matches_marcums_function_into_the_tail(gamma):
    correlation = 1 - np.linspace(0, min(1, 70 / gamma), 600).reshape(20, 30)
    expected = oracle.error_probability(correlation, gamma, "noncoherent")
    np.testing.assert_allclose(pair_error_probability(correlation, gamma, "noncoherent"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((UNIFORM * 2, 0, 16, "coherent"), "power sums to 2"),
        (([1.5, -0.5], 0, 1, "coherent"), r"power\[1\] is -0.5"),
        (([np.nan, 1], 0, 1, "coherent"), r"power\[0\] is nan"),
        ((UNIFORM + 0j, 0, 16, "coherent"), "complex"),
        ((UNIFORM.reshape(8, 8), 0, 16, "coherent"), r"shape \(8, 8\)"),
        (([[1], [0, 0]], 0, 1, "coherent"), "ragged"),
        ((np.full(5000, 2e-4), 0, 16, "coherent"), "4096"),
        ((UNIFORM, np.nan, 16, "coherent"), "snr_db is nan"),
        ((UNIFORM, [0, 1], 16, "coherent"), "snr_db .* one number"),
        ((UNIFORM, 0, 0, "coherent"), "prior_samples is 0"),
        ((UNIFORM, 0, 65, "coherent"), "prior_samples is 65"),
        ((UNIFORM, 0, 16, "incoherent"), "reception is 'incoherent'"),
    ],
)
def test_wrong_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        zzb(*arguments)
