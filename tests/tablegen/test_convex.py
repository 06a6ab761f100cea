import numpy as np
import pytest
from scipy import optimize

from tests.tablegen import oracle
from tests.tablegen.references import CONVEX
from zzrange_common.errors import InputError
from zzrange_tablegen import solve_convex, zzb
from zzrange_tablegen.quadrature import Scenario, even_edges
from zzrange_tablegen.solvers.objective import Objective

both_receptions = pytest.mark.parametrize("reception", ["coherent", "noncoherent"])


@both_receptions
@pytest.mark.parametrize("gamma", [0.5, 20, 300])
def test_gradient_and_hessian_match_finite_differences(gamma, reception):
    objective = Objective(Scenario(24, 6.0, gamma, reception), even_edges(6, 4))
    random = np.random.default_rng(0)
    power, other = random.dirichlet(np.ones(objective.size), 2)
    step = 1e-5 * (other - power)
    point, ahead, behind = (objective.at(power + sign * step) for sign in (0, 1, -1))
    assert point.gradient @ step == pytest.approx((ahead.value - behind.value) / 2, rel=1e-5, abs=0)
    hessian, every = objective.hessian(point), np.arange(objective.size)
    change = np.diff(ahead.gradient - behind.gradient) / 2
    for product in (hessian.times(step), hessian.block(every, every) @ step):
        np.testing.assert_allclose(np.diff(product), change, atol=1e-5 * np.abs(change).max())


@pytest.mark.parametrize(("reception", "snr_db"), CONVEX)
def test_optimum_matches_the_reference_and_is_certified(reception, snr_db):
    row, optimum = solve_convex(64, snr_db, 16, reception), CONVEX[reception, snr_db][1]
    assert row.zzb_samples2 == pytest.approx(optimum, rel=2e-6)
    assert row.lower_bound_samples2 <= optimum * (1 + 1e-7)
    assert row.gap <= 1e-6
    assert np.count_nonzero(row.power) <= 36


@both_receptions
def test_no_sidelobe_hides_between_the_solvers_nodes(reception):
    row = solve_convex(64, 18, 8, reception)
    assert row.zzb_samples2 == pytest.approx(oracle.zzb(row.power, 18, 8, reception), rel=1e-4)


@both_receptions
def test_a_loose_tolerance_still_gives_a_true_lower_bound(reception):
    row = solve_convex(64, -5, 16, reception, tolerance=0.5)
    assert row.lower_bound_samples2 < CONVEX[reception, -5][1] < row.zzb_samples2


@both_receptions
def test_mask_and_caps_give_the_optimum_that_a_general_solver_finds(reception):
    usable = np.array([0, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1], dtype=bool)
    cap = np.linspace(0.1, 0.3, 12)
    row = solve_convex(12, 1, 4, reception, usable=usable, power_cap=cap)
    assert np.all(row.power <= cap * usable)
    assert row.power.sum() == pytest.approx(1, abs=1e-12)
    general = optimize.minimize(
        lambda power: np.log(oracle.zzb(power / power.sum(), 1, 4, reception, nodes=1500)),
        cap * usable / (cap @ usable),
        method="SLSQP",
        bounds=[(0, most) for most in cap * usable],
        constraints={"type": "eq", "fun": lambda power: power.sum() - 1},
        tol=1e-10,
    )
    assert row.zzb_samples2 == pytest.approx(np.exp(general.fun), rel=2e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_band_plan_is_obeyed_and_certified(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(6, 80))
    usable = random.random(size) < 0.7 if seed % 3 else oracle.offsets(size) % 2 == 0
    usable[[0, 2]] = True
    cap = random.uniform(1, 8, size) / usable.sum() if seed % 5 else np.full(size, 1 / usable.sum())
    snr_db, prior = random.uniform(-35, 25), size * random.uniform(0.02, 0.7)
    reception = ["coherent", "noncoherent"][seed % 2]
    row = solve_convex(size, snr_db, prior, reception, usable=usable, power_cap=cap)
    assert row.gap <= 1e-6
    assert np.all(row.power <= cap * usable)
    assert row.zzb_samples2 == pytest.approx(zzb(row.power, snr_db, prior, reception), rel=1e-7)


def test_coherent_power_is_split_evenly_about_the_carrier():
    power = solve_convex(64, -8, 16, "coherent").power
    np.testing.assert_array_equal(power[1:32], power[:32:-1])


def test_a_wide_band_gives_a_sparse_certified_row():
    row = solve_convex(1024, -10.1, 64, "noncoherent", tolerance=1e-4)
    assert row.gap <= 1e-4
    assert np.count_nonzero(row.power) < 200


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"power_cap": 0.01}, "cap sums to 0.64"),
        ({"power_cap": np.ones(3)}, "power_cap has 3 values"),
        ({"usable": np.arange(64)}, "other than 0 and 1"),
        ({"usable": np.arange(64) == 5}, "leaves 1 of 64"),
        ({"tolerance": 0}, "tolerance is 0"),
    ],
)
def test_impossible_problems_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        solve_convex(64, 0, 16, "coherent", **options)
