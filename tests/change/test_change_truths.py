"""Finite changes against closed forms, simulated truths and other estimators."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.policies import Gaussian
from dynmpe.simulators import MessyPanel, Retail, Stress

pytestmark = pytest.mark.filterwarnings("error::dynmpe.AssumptionWarning")
QUICK = {"folds": 2, "n_jobs": 1}


def assert_near(table, truths, most_error):
    """Within 3.5 standard errors, which are small enough for that to mean something."""
    assert (np.abs(table["estimate"] - truths) < 3.5 * table["std_error"]).all()
    assert (table["std_error"] < most_error).all()


class Nothing:
    def fit_outcome(self, rows):
        return lambda history, action: np.zeros(len(history))


def test_with_no_outcome_model_it_is_importance_weighting(kit):
    data, size, factors = kit.draw(300), 0.3, 0.9 ** np.arange(3)
    ratios = np.exp(size * (data.a - data.x) - size**2 / 2).cumprod(axis=1)
    options = {"outcome_learner": Nothing(), "policy": Gaussian(data.x, 1), "discount": 0.9}
    curve = dynmpe.estimate_change(data.panel, sizes=size, repeats=2, **options, **QUICK)
    assert curve.scores[size].to_numpy() == pytest.approx(((ratios - 1) * data.y) @ factors)
    assert curve.tidy()["level"][0] == pytest.approx(((ratios * data.y) @ factors).mean())


def test_a_right_outcome_model_makes_up_for_wrong_weights(kit):
    class HalfHearted:
        def fit_weight(self, rows):
            exact = dynmpe.learners.Sieve().fit_weight(rows)
            return lambda history, action: exact(history, action) / 2

    options = {"learner": "sieve", "weight_learner": HalfHearted(), **QUICK}
    with pytest.warns(dynmpe.AssumptionWarning) as caught:
        curve = dynmpe.estimate_change(kit.draw(4000).panel, sizes=[-0.5], **options)
    assert curve.tidy()["estimate"][0] == pytest.approx(kit.shifted(-0.5), rel=0.1)
    assert any("no weighting of the logged" in str(each.message) for each in caught)


def test_the_curve_bends_away_from_its_tangent_as_the_closed_form_does(kit):
    sizes = np.array([-0.6, 0.3, 0.6])
    curve = dynmpe.estimate_change(kit.draw(6000).panel, "shift", sizes, discount=0.9, **QUICK)
    table = curve.tidy()
    assert_near(table, kit.shifted(sizes, discount=0.9), 0.07)
    assert (table["estimate"] < curve.slope.estimate * sizes).all()
    assert table["effective_size"].to_numpy() == pytest.approx(6000 / np.exp(3 * sizes**2), rel=0.2)


@pytest.mark.parametrize("only_perturb", [False, True])
def test_noise_costs_its_variance_times_the_curvature(kit, only_perturb):
    kernel = kit.bare(Diffusion()) if only_perturb else Diffusion()
    curve = dynmpe.estimate_change(kit.draw(3000, 2).panel, kernel, [0.25], **QUICK)
    assert_near(curve.tidy(), -2 * 0.25 / 4, 0.015)


LINEAR = {"confounding": "linear", "horizon": 2}
WORLDS = {
    "censoring": (MessyPanel(censoring=True, weights=True, horizon=3), Shift(), 0.4, 0.15),
    "churn": (MessyPanel(churn=True, clusters=True, horizon=3), Shift(), -0.4, 0.2),
    "some": (MessyPanel(horizon=3), Shift(stages=[1, 3], where="segment == 1"), 0.7, 0.15),
    "clipped": (Stress(action="clipped", **LINEAR), Stress(action="clipped").kernel, 0.4, 0.12),
    "jump": (Stress(action="binary", **LINEAR), Jump(to=1), 1.0, 0.2),
    "jumps": (Stress(action="binary", **LINEAR), Jump(to=1) + Jump(to=0) / 3, 0.9, 0.1),
    "held": (Retail(horizon=3, changes=0.6), Shift(changes_only=True), 0.05, 0.02),
}


@pytest.mark.parametrize("name", WORLDS)
def test_simulated_truths(kit, name):
    world, kernel, size, most_error = WORLDS[name]
    change, level = kit.simulated(world, kernel, size, 0.9)
    panel = dynmpe.simulate(world, 3000)
    table = dynmpe.estimate_change(panel, kernel, [size], discount=0.9, **QUICK).tidy()
    assert_near(table, change, most_error)
    assert abs(table["level"][0] - level) < 3.5 * table["level_std_error"][0]


@pytest.mark.parametrize("case", ["learned", "known", "jump", "censored", "clipped"])
def test_a_small_size_is_the_slope(kit, case):
    data, options, kernel = kit.draw(600), dict(QUICK), Shift()
    panel = data.panel
    if case == "known":
        options["policy"] = Gaussian(data.x, 1)
    elif case != "learned":
        world, kernel, *_ = WORLDS["censoring" if case == "censored" else case]
        panel = dynmpe.simulate(world, 1000)
    slope = dynmpe.estimate(panel, kernel, discount=0.9, **options)
    curve = dynmpe.estimate_change(panel, kernel, [1e-4], discount=0.9, **options)
    assert curve.slope.estimate == slope.estimate
    # Under censoring the two fill in leavers' scores by different regressions.
    tolerance = 0.1 if case == "censored" else 0.01
    row = curve.tidy().loc[0, ["estimate", "std_error"]] / 1e-4
    assert row["estimate"] == pytest.approx(slope.estimate, abs=tolerance * slope.std_error)
    assert row["std_error"] == pytest.approx(slope.std_error, rel=tolerance)


def test_a_jump_that_can_only_be_drawn_agrees_with_its_stencil(kit):
    panel = dynmpe.simulate(Stress(action="binary", **LINEAR), 500)
    exact, drawn = (
        dynmpe.estimate_change(panel, kernel, [0.3], learner="linear", **QUICK).tidy().iloc[0]
        for kernel in (Jump(to=1), kit.bare(Jump(to=1)))
    )
    assert drawn["estimate"] == pytest.approx(exact["estimate"], abs=0.2 * exact["std_error"])
    assert drawn["std_error"] == pytest.approx(exact["std_error"], rel=0.05)


def test_a_learner_that_binds_the_kernel_in_prepare_is_prepared_for_each_size(kit):
    class Eager:
        def __init__(self, weights=None):
            self.weights = weights

        def prepare(self, stages):
            return Eager({rows.history.stage: Cached().fit_weight(rows) for rows in stages})

        def fit_weight(self, rows):
            return self.weights[rows.history.stage]

    class Cached:
        def fit_weight(self, rows):
            return rows.history.cached(Cached, lambda: dynmpe.learners.Linear().fit_weight(rows))

    panel, options = kit.draw(400, 2).panel, {"learner": "linear", "sizes": [-0.2, 0.3], **QUICK}
    plain, eager, cached = (
        dynmpe.estimate_change(panel, weight_learner=learner, **options).scores
        for learner in (None, Eager(), Cached())
    )
    pd.testing.assert_frame_equal(eager, plain, atol=1e-4)
    pd.testing.assert_frame_equal(cached, plain, atol=1e-4)


def test_a_model_of_counts_is_given_no_negative_target():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 1500, 2))
    panel = dynmpe.Panel.from_arrays(x[..., None], x / 2 + noise, rng.poisson(np.exp(0.3 * noise)))
    curve = dynmpe.estimate_change(panel, sizes=[0.4], learner=PoissonRegressor(), **QUICK)
    assert_near(curve.tidy(), 2 * np.exp(0.3**2 / 2) * np.expm1(0.3 * 0.4), 0.04)


@pytest.mark.parametrize("hidden", [0.0, 1.0])
def test_a_pooled_panel_gives_the_effect_of_one_period(hidden):
    frame = dynmpe.simulate(Retail(horizon=60, hidden=hidden), 60).to_frame()
    roles = {
        "action": "log_price",
        "outcome": "log_sales",
        "covariates": ["size", "cost", "season"],
    }
    panel = dynmpe.Panel.from_long(frame, unit="unit", time="time", pooled=True, **roles)
    options = {"max_lag": 2, "history": 2, "unit_effects": bool(hidden), **QUICK}
    with pytest.warns(dynmpe.AssumptionWarning, match="is still moving 2 periods later"):
        curve = dynmpe.estimate_change(panel, sizes=[-0.08, 1e-4], **options)
    table, slope = curve.tidy(), curve.slope
    assert_near(table, table["size"] * (-2.5 + 0.5 + 0.25), 0.015)
    assert table.loc[1, ["estimate", "std_error"]].tolist() == pytest.approx(
        [1e-4 * slope.estimate, 1e-4 * slope.std_error], rel=0.01
    )


def test_treating_all_less_treating_none_is_doublemls_average_effect():
    doubleml = pytest.importorskip("doubleml")
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (4000, 3))
    action = 1.0 * (rng.random(4000) < expit(0.6 * x[:, 0] + 0.3 * x[:, 1]))
    outcome = action * (1 + 0.5 * x[:, 2]) + 2 * x[:, 0] + rng.standard_normal(4000)
    data = doubleml.DoubleMLData.from_arrays(x, outcome, action)
    models = LinearRegression(), LogisticRegression()
    reference = doubleml.DoubleMLIRM(data, *models, draw_sample_splitting=False)
    halves = np.array_split(np.arange(4000), 2)
    reference.set_sample_splitting([tuple(halves), tuple(halves[::-1])])
    error = reference.fit().se[0]
    panel = dynmpe.Panel.from_arrays(x[:, None], action[:, None], outcome[:, None])
    none, everyone = (
        dynmpe.estimate_change(panel, Jump(to), 1, **QUICK).scores[1] for to in (0, 1)
    )
    # The tolerances are those of the slope's own test against DoubleML.
    assert (everyone - none).mean() == pytest.approx(reference.coef[0], abs=0.5 * error)
    assert (everyone - none).sem() == pytest.approx(error, rel=0.07)


def test_a_few_long_series_are_split_by_time():
    frame = dynmpe.simulate(Retail(horizon=300), 3).to_frame()
    roles = {"action": "log_price", "outcome": "log_sales", "covariates": ["cost", "season"]}
    panel = dynmpe.Panel.from_long(frame, unit="unit", time="time", pooled=True, **roles)
    curve = dynmpe.estimate_change(panel, sizes=[0.05], max_lag=0, history=1, learner="linear")
    assert curve.settings["split"] == "time"
    assert_near(curve.tidy(), 0.05 * -2.5, 0.01)
