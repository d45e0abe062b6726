import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from dynmpe import DataError, Kernel, Panel, estimate
from dynmpe.data.guards import check_identified
from dynmpe.kernels import Diffusion, Jump, Shift

SHAPE = (800, 3)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def x(rng):
    return rng.normal(size=(*SHAPE, 3))


@pytest.fixture
def a(x, rng):
    return 0.5 * x[..., 0] + rng.normal(size=SHAPE)


@pytest.fixture
def treated(x, rng):
    return (rng.random(SHAPE) < expit(x[..., 0])).astype(float)


def check(x, a, kernel, y=None, known=False, **options):
    y = np.random.default_rng(1).normal(size=a.shape[:2]) if y is None else y
    data = Panel.from_arrays(x, a, y, **options).trajectories
    return check_identified(data, kernel, policy_known=known)


def doubts(*arguments, **options):
    return " ".join(check(*arguments, **options)[1])


LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape),
    "skewed": lambda rng, shape: rng.gamma(5, size=shape),
    "promotions": lambda rng, shape: rng.normal(size=shape) - 9 * (rng.random(shape) < 0.1),
    "cents": lambda rng, shape: rng.normal(size=shape).round(2),
}


@pytest.mark.parametrize("law", LAWS)
def test_clean_continuous_actions_raise_nothing(law, rng):
    for units in (200, 400, 2000) * 3:
        x = rng.normal(size=(units, 3, 3))
        a = LAWS[law](rng, (units, 3)) + (law != "cents") * 0.5 * x[..., 0]
        assert doubts(x, a, Shift() + Diffusion(), y=a + rng.normal(size=a.shape)) == ""


def test_clean_treatments_raise_nothing(rng):
    for units in (100, 400, 2000) * 5:
        x = rng.normal(size=(units, 3, 3))
        x[..., 2] = x[..., 2] > 1.5
        a = rng.random((units, 3)) < expit(1.5 * x[..., 0] - x[..., 2])
        assert doubts(x, a, Jump(to=1) - Jump(to=0)) == ""


@pytest.mark.parametrize("kernel", [Shift(), Diffusion(), Shift() + Jump(to=1)])
def test_a_discrete_action_needs_a_jump(x, treated, kernel):
    with pytest.raises(DataError, match=r"discrete.*Jump\(to=1\)"):
        check(x, treated, kernel)


def test_only_moved_coordinates_must_be_continuous(x, a, treated):
    both = np.stack([a, treated], axis=-1)
    assert doubts(x, both, Shift(direction=(1, 0))) == ""
    with pytest.raises(DataError, match="'action2' is discrete"):
        check(x, both, Shift())


def test_a_coarse_grid_is_treated_as_continuous(x, a):
    data, found = check(x, (3 * a).round(), Shift())
    assert data.schema.action.levels is None
    assert len(found) == 1
    assert "coarse grid" in found[0]


class Double(Kernel):
    def jumps(self, history, action):
        return [(2 * action, 1.0)]


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Jump(to=1), "continuous"),
        (Double(), "needs a discrete action"),
        (Shift(stages=[2, 4]), "horizon is 3"),
        (Shift(where="x1 > 99"), "moves no action"),
        (Shift(bounds=(-1, None)), "outside the bounds"),
    ],
)
def test_kernels_that_do_not_fit_the_data(x, a, kernel, message):
    with pytest.raises(DataError, match=message):
        check(x, a, kernel)


def test_a_constant_stage_matters_only_if_it_is_nudged(x, a):
    a[:, 0] = 5
    with pytest.raises(DataError, match=r"constant.*stage 1.*stages="):
        check(x, a, Shift())
    assert doubts(x, a, Shift(stages=[2, 3])) == ""


def test_an_action_that_the_history_determines(x, a):
    rule = x[..., 0] - 2 * x[..., 1]
    with pytest.raises(DataError, match="determined by 'x2' and 'x1'"):
        check(x, rule, Shift())
    blurred = Panel.from_arrays(x, rule + 0.1 * np.sin(2 * x[..., 2]) + 0.01 * a, a)
    with pytest.raises(DataError, match="determined by the history") as refused:
        estimate(blurred)
    assert refused.value.finding.code == "action-determined"


def test_little_true_noise_is_no_fixed_rule(x, a, rng):
    action = x[..., 0] - 2 * x[..., 1] + 0.1 * a
    outcome = action + x[..., 0] + 0.1 * rng.normal(size=SHAPE)
    result = estimate(Panel.from_arrays(x, action, outcome), max_lag=0)
    assert result.estimate == pytest.approx(3, abs=3 * result.std_error)
    assert result.std_error < 0.1
    assert not result.findings


def test_shares_may_move_only_along_their_constraint(x, a):
    shares = np.stack([a, 1 - a], axis=-1)
    assert doubts(x, shares, Shift(direction=(1, -1))) == ""
    with pytest.raises(DataError, match="determined by 'action"):
        check(x, shares, Shift(direction=(1, 0)))


def test_covariates_that_leak_the_action(x, a):
    x[..., 2] = np.exp(-2 * a)
    with pytest.raises(DataError, match="determined by 'x3'"):
        check(x, a, Shift())
    x[..., 2] = np.roll(a, -1, axis=1)
    with pytest.raises(DataError, match="determined by the previous 'x3'"):
        check(x, a, Shift())


def test_covariates_that_leak_the_outcome(x, a, rng):
    with pytest.raises(DataError, match="'x2' leaks the outcome"):
        check(x, a, Shift(), y=np.exp(x[..., 1]))
    blurred = x[..., 1] + 0.02 * rng.normal(size=SHAPE)
    assert "'x2' almost determines the outcome" in doubts(x, a, Shift(), y=blurred)
    assert "'x2' times the action" in doubts(x, a, Shift(), y=a * x[..., 1])


def test_a_steady_outcome_and_its_lag_are_no_leak(x, a, rng):
    level = 100 * rng.normal(size=(SHAPE[0], 1)) + rng.normal(size=(SHAPE[0], 4))
    x[..., 2] = level[:, :-1]
    assert doubts(x, a, Shift(), y=level[:, 1:]) == ""


def test_atoms(x, a):
    clipped = a.clip(-1, 1.5)
    assert "Shift(bounds=(-1.0, 1.5))" in doubts(x, clipped, Shift())
    assert doubts(x, clipped, Shift(bounds=(-1, 1.5))) == ""
    assert doubts(x, a.clip(max=np.quantile(a, 0.997)), Shift()) == ""
    assert "(an atom)" in doubts(x, np.where(np.abs(a) < 0.3, 0.1, a), Shift())


def test_an_action_that_often_stays_put(x, a, rng):
    a[:, 2] = np.where(rng.random(len(a)) < 0.7, a[:, 1], a[:, 2])
    assert "stays exactly as it was" in doubts(x, a, Shift())
    assert doubts(x, a, Shift(stages=[1, 2])) == ""


@pytest.mark.parametrize("law", ["uniform", "exponential"])
def test_the_suggested_taper_settles_a_hard_edge(x, rng, law):
    a = getattr(rng, law)(size=SHAPE)
    low, high, taper = re.search(
        r"hard edge.*bounds=\((.*), (.*)\), taper=(.*)\)", doubts(x, a, Shift())
    ).groups()
    bounds = (float(low), None if high == "None" else float(high))
    assert doubts(x, a, Shift(bounds=bounds, taper=float(taper))) == ""
    assert "hard edge" in doubts(x, a, Shift(bounds=bounds))


def test_an_edge_that_moves_with_the_history(x, rng):
    assert "Given the history" in doubts(x, x[..., 0] + rng.uniform(size=SHAPE), Shift())


def test_a_relative_shift_stays_inside_an_edge_at_zero(x, rng):
    assert doubts(x, rng.exponential(size=SHAPE), Shift(relative=True)) == ""


def test_a_level_never_taken_at_a_stage(x, treated):
    treated[:, 1] = 0
    with pytest.raises(DataError, match=r"never 1 at stage 2.*stages="):
        check(x, treated, Jump(to=1))
    assert doubts(x, treated, Jump(to=1, stages=[1, 3])) == ""
    assert doubts(x, treated, Jump(to=0)) == ""


@pytest.mark.parametrize("known", [False, True])
def test_a_level_never_taken_in_a_subgroup(x, treated, known):
    x[..., 1] = x[..., 1] > -1
    treated *= x[..., 1]
    with pytest.raises(DataError, match=r"never 1 where 'x2' is 0.*where="):
        check(x, treated, Jump(to=1), known=known)
    with pytest.raises(DataError, match="among the units that are nudged"):
        check(x, treated, Jump(to=1, where="x2 == 0"), known=known)
    assert doubts(x, treated, Jump(to=1, where="x2 == 1"), known=known) == ""


def test_a_level_withheld_by_a_threshold(x, treated):
    with pytest.raises(DataError, match="where 'x2' is above"):
        check(x, treated * (x[..., 1] < 0.5), Jump(to=1))
    assert doubts(x, treated * (x[..., 1] < 0.5), Jump(to=1, where="x2 < 0.5")) == ""
    with pytest.raises(DataError, match="weighted sum"):
        check(x, x.sum(axis=-1) > 0, Jump(to=1))


def test_a_treatment_that_never_stops(x, rng):
    started = np.maximum.accumulate(rng.random(SHAPE) < 0.2, axis=1)
    assert doubts(x, started, Jump(to=1)) == ""
    with pytest.raises(DataError, match="never 0 where the previous 'action' is 1"):
        check(x, started, Jump(to=0))


def test_a_covariate_that_mirrors_a_treatment(x, treated):
    x[..., 1] = 1 - treated
    with pytest.raises(DataError, match="determined by 'x2'"):
        check(x, treated, Jump(to=1))


def test_a_thin_stage_gives_the_horizon(x, a, rng):
    y = rng.normal(size=SHAPE)
    a[19:, 2] = y[19:, 2] = np.nan
    with pytest.raises(DataError, match=r"stage 3: 19 of 800.*horizon=2"):
        check(x, a, Shift(), y=y, dropout="ended")
    assert doubts(x, a, Shift(), y=y, dropout="ended", horizon=2) == ""


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.integers(0, 100), st.floats(1e-6, 1e6))
def test_verdicts_ignore_order_and_units_of_measurement(seed, factor):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(3000, 2, 2)), rng.normal(size=(3000, 2))
    y, a = x[..., 1] + 0.02 * y, x[..., 0] + rng.uniform(size=y.shape)
    order = rng.permutation(len(a))
    found = doubts(x, a, Shift(), y=y)
    assert "almost determines" in found
    assert doubts(factor * x[order], a[order] / factor, Shift(), y=factor * y[order]) == found
