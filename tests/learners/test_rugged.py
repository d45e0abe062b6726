"""The default learner where exact weights are huge, sizes differ, or a cell is mistyped."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe.kernels import Diffusion, Shift
from dynmpe.learners import Linear
from dynmpe.learners.ridge_design import Design
from dynmpe.learners.wild import Fences
from dynmpe.simulators import Rugged

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
QUICK = {"n_jobs": 1, "folds": 3}


def codes(result):
    return {finding.code for finding in result.findings}


def one_stage(x, a, y):
    return dynmpe.Panel.from_arrays(covariates=x[:, None], actions=a[:, None], outcomes=y[:, None])


def spiky(rng, units):
    return np.where(rng.random(units) < 0.3, 1.0, 0.01) * rng.standard_normal(units)


def test_a_nearly_held_price_is_as_precise_as_least_squares_and_is_not_called_a_rule():
    panel = dynmpe.simulate(Rugged(kind="spike", horizon=3), 1500)
    result, data = dynmpe.estimate(panel, max_lag=0, **QUICK), panel.trajectories
    shocks = data.actions[1, 0] - 0.64 * data.actions[0, 0] - 0.01 * data.covariates[1, 0]
    least_squares = 0.1 / shocks.std() * np.sqrt(3 / 1500)
    assert abs(result.estimate + 3 * 1.5) < 3.5 * result.std_error < 3.5 * 1.5 * least_squares
    assert not codes(result) & {"action-determined", "imbalance"}


def test_a_balancing_weight_follows_a_response_that_bends_at_the_spike():
    """The mean slope is 2.48, and least squares, which looks at the tails, finds 1.13."""
    rng = np.random.default_rng(0)
    x, a = rng.standard_normal((6000, 2)), spiky(rng, 6000)
    y = np.tanh(3 * a) + x[:, 0] + 0.3 * rng.standard_normal(6000)
    result = dynmpe.estimate(one_stage(x, a, y), **QUICK)
    assert result.estimate == pytest.approx(np.mean(3 / np.cosh(3 * a) ** 2), rel=0.15)


@pytest.mark.parametrize("kernel", [Shift(where="x2 > 0"), Shift("x2"), Diffusion()], ids=str)
def test_a_balancing_weight_serves_other_kernels(kernel):
    rng = np.random.default_rng(0)
    x, a = rng.standard_normal((3000, 2)), spiky(rng, 3000)
    y = a * x[:, 1] + 0.1 * a**2 + x[:, 0] + rng.standard_normal(3000)
    truths = {"Shift(where": 1 / np.sqrt(2 * np.pi), "Shift": 1.0, "Diffusion": 0.1}
    truth = next(value for name, value in truths.items() if str(kernel).startswith(name))
    result = dynmpe.estimate(one_stage(x, a, y), kernel, **QUICK)
    assert abs(result.estimate - truth) < 3.5 * result.std_error < 0.3


def test_rare_exploration_gives_a_smaller_error_than_its_exact_weights():
    world = Rugged(kind="protocol")
    result = dynmpe.estimate(dynmpe.simulate(world, 900), world.kernel, max_lag=0, **QUICK)
    truth = -6 * (0.3 + 0.4 * (0.96 * 0.4237 + 0.04 / 2))  # P(|pulse| > 0.8) is 0.4237
    exact = np.sqrt(6 * 0.8 * 150 / 900)  # four in five have one chance in 150 of arm 0
    assert abs(result.estimate - truth) < 3.5 * result.std_error < 3.5 * exact
    assert result.diagnostics["weight_max"].max() < 150


def test_a_count_that_hardly_varies_at_first_borrows_from_later_stages():
    world = Rugged(kind="refills")
    result = dynmpe.estimate(dynmpe.simulate(world, 500), world.kernel, max_lag=0, **QUICK)
    exact_at_first = 2 * np.sqrt(0.894**2 / 0.066 / 500)  # from the chances of 0 and of 1
    assert abs(result.estimate - 6 * 0.5) < 3.5 * result.std_error < 3.5 * exact_at_first


def test_raw_counts_of_every_size_give_the_elasticity():
    world = Rugged(kind="markets", horizon=2)
    panel = dynmpe.simulate(world, 2000)
    result = dynmpe.estimate(panel, world.kernel, max_lag=0, **QUICK)
    sales = panel.trajectories.outcomes.sum(axis=0)
    # Were all noise 10% of sales, weights of size 10 would leave this error in the elasticity.
    error = np.sqrt(np.sum(panel.trajectories.outcomes**2)) / sales.sum()
    assert abs(result.estimate / sales.mean() + 2) < 3.5 * error
    assert (result.diagnostics["outcome_r2"] > 0.9).all()
    assert "wild-cell" not in codes(result)


def test_the_last_lag_is_no_noisier_than_the_others():
    log = dynmpe.simulate(Rugged(kind="markets", horizon=60), 40).to_frame()
    roles = {"action": "action", "outcome": "outcome", "covariates": ["season"]}
    panel = dynmpe.Panel.from_long(log, unit="unit", time="time", pooled=True, **roles)
    result = dynmpe.estimate(panel, Shift(relative=True), max_lag=6, learner="linear", **QUICK)
    lags = result.by_lag()
    assert lags["std_error"].iloc[-1] < 2 * lags["std_error"].iloc[1:-1].median()
    assert lags["estimate"].sum() == pytest.approx(result.estimate)


def test_a_mistyped_cell_is_named_and_does_not_move_the_answer():
    rng = np.random.default_rng(0)
    x, luck, noise = rng.standard_normal((3, 800, 3))
    log = pd.DataFrame(
        {"x": x.ravel(), "a": (x + luck).ravel(), "y": (2 * x + luck + noise).ravel()}
    )
    log = log.assign(id=np.repeat(np.arange(800), 3), t=np.tile([1, 2, 3], 800))
    roles = {"unit": "id", "time": "t", "action": "a", "outcome": "y", "covariates": ["x"]}
    typed = log.assign(x=log["x"].mask(log.index.isin([22, 900]), 250.0))
    clean, wild = (
        dynmpe.estimate(dynmpe.Panel.from_long(t, **roles), **QUICK) for t in (log, typed)
    )
    assert abs(wild.estimate - clean.estimate) < 0.3 * clean.std_error
    (finding,) = wild.findings
    assert finding.code == "wild-cell"
    assert "'x' is 250 for unit 7 at stage 2" in finding.text


@pytest.mark.parametrize("spread", [0.5, 1.5, 2.5])
def test_a_long_tail_a_rare_flag_and_a_lasting_value_are_not_wild(spread):
    rng = np.random.default_rng(0)
    values = np.array([rng.lognormal(0, spread, 3000), rng.random(3000) < 0.01])
    fences = Fences.fit(values[:, :2400])
    assert not fences.wild(values[None, :, 2400:]).any()
    huge = np.full((2, 2, 1), 1e12)
    assert not fences.wild(huge).any()
    assert fences.wild(huge[:1])[0, 0, 0]


def test_more_covariates_than_units_leave_the_weights_their_size():
    rng = np.random.default_rng(0)
    x, luck = rng.standard_normal((280, 320)), rng.standard_normal(280)
    a = x[:, :4].sum(axis=1) + luck
    y = a + x[:, :4].sum(axis=1) + rng.standard_normal(280)
    result = dynmpe.estimate(one_stage(x, a, y), n_jobs=1)
    assert result.diagnostics["weight_rms"].item() == pytest.approx(1, rel=0.35)
    assert abs(result.estimate - 1) < 3.5 * result.std_error < 0.4


def test_a_target_is_fitted_on_the_stages_where_it_is_not_zero():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 500))
    targets = np.array([2 + x[0], (1 - x[1]) * (np.arange(500) < 200)])
    model = Design([[x[:, :200]], [x[:, 200:]]], np.zeros(3, int), np.ones(500)).fit_each(targets)
    np.testing.assert_allclose(model.coefficients, [[1, 0, 0], [0, -1, 0]], atol=1e-3)
    np.testing.assert_allclose(model.intercept, [2, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("answer", "fault"),
    [([], "a function for each of the 2 stages"), ([lambda h, a: a] * 2, r"must be \(2, ")],
)
def test_a_fault_in_a_fit_of_many_stages_is_blamed_on_the_learner(answer, fault):
    class Many(Linear):
        def fit_outcomes(self, stages, targets):
            return answer

    with pytest.raises(dynmpe.PluginError, match=fault):
        dynmpe.estimate(dynmpe.simulate(Rugged(horizon=2), 100), learner=Many(), **QUICK)


@pytest.mark.parametrize("seed", range(5))
def test_a_column_that_varies_only_in_stages_without_a_target_is_left_out(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(12, 2100)).astype(np.float32)
    x[2:, :1400], x[2:, 1400:] = 0, x[2:, 1400:] + 3
    target = np.where(np.arange(2100) < 1400, x[0] + rng.normal(size=2100), 0)
    stages = [[part] for part in np.split(x, 3, axis=1)]
    model = Design(stages, np.zeros(12, int), rng.uniform(1, 2, 2100)).fit_each(target[None])
    assert not model.coefficients[0, 2:].any()
    assert model.coefficients[0, :2] == pytest.approx([1, 0], abs=0.1)
