import subprocess
import sys

import numpy as np
import pytest
from scipy.special import softmax

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.testing import check_learner

pytest.importorskip("dynmpe_econml")
pytest.importorskip("econml")

from dynmpe_econml import CausalForest, DoublyRobust, LinearEffects, NonParametric
from econml.dml import CausalForestDML, LinearDML
from econml.dr import LinearDRLearner
from econml.metalearners import TLearner
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

UNITS = 1500
LINEAR, FOREST = LinearEffects(first_stage="linear"), CausalForest(first_stage="linear", trees=8)
NONPARAM, DR = NonParametric(first_stage="linear"), DoublyRobust(first_stage="linear")


def short(value):
    return type(value).__name__


def one_period(x, action, outcome, **options):
    covariates = None if x is None else x[:, None, None]
    return dynmpe.Panel.from_arrays(covariates, action[:, None], outcome[:, None], **options)


def run(panel, kernel, learner):
    return dynmpe.estimate(panel, kernel, learner, folds=2, n_jobs=1)


def direct(result):
    """The estimate from the backend's `q` alone, which the weights cannot mend."""
    return result.tidy().loc["Direct", "estimate"]


@pytest.fixture
def draws():
    return np.random.default_rng(0).standard_normal((4, UNITS))


@pytest.fixture
def continuous(draws):
    x, u, e, _ = draws
    return one_period(x, 100 + 10 * (x + u), 3 * x + 2 * u + 0.5 * e)


def discrete(draws, gains):
    x, _, e, _ = draws
    chances = softmax(0.3 * np.outer(x, np.arange(len(gains))), axis=1)
    action = (np.random.default_rng(1).random((UNITS, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    gain = np.array(gains)[action]
    return one_period(x, 5.0 * action, 10 + 2 * x + gain + 0.5 * e), gains[1] - gain.mean()


@pytest.mark.parametrize("name", ["linear", "forest", "nonparam", "dr"])
def test_conforms(name):
    assert "outcome_follows_action" in check_learner(f"econml-{name}")


@pytest.mark.parametrize("learner", [LINEAR, FOREST, NONPARAM], ids=short)
def test_slope_and_level(continuous, learner):
    result = run(continuous, Shift(), learner)
    assert direct(result) == pytest.approx(0.2, abs=0.01)
    # Only a right level leaves nothing but the outcome's noise in the score.
    assert result.std_error == pytest.approx(0.5 / 10 / np.sqrt(UNITS), rel=0.2)


@pytest.mark.parametrize("learner", [LINEAR, FOREST], ids=short)
def test_curvature(draws, learner):
    x, u, e, _ = draws
    result = run(one_period(x, u, x + u - 0.7 * u**2 + 0.5 * e), Diffusion(), learner)
    assert direct(result) == pytest.approx(-0.7, abs=0.07)


@pytest.mark.parametrize("learner", [LINEAR, FOREST], ids=short)
def test_vector_action(draws, learner):
    x, u, e, v = draws
    panel = one_period(x, np.column_stack([u, 3 * v]), x + u - 3 * v + 0.5 * e)
    assert direct(run(panel, Shift((2, 1)), learner)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("learner", "gains"),
    [(LINEAR, [0, 2, -1]), (FOREST, [0, 2, -1]), (DR, [0, 2, -1]), (NONPARAM, [0, 2])],
    ids=short,
)
def test_discrete_action(draws, learner, gains):
    panel, truth = discrete(draws, gains)
    result = run(panel, Jump(to=5), learner)
    assert direct(result) == pytest.approx(truth, abs=0.12)
    assert result.std_error < 0.05  # a level that ignored the covariate would give over 0.055


@pytest.mark.parametrize("learner", [LINEAR, FOREST, NONPARAM], ids=short)
def test_weights_and_no_covariates(draws, learner):
    z, u, e, _ = draws
    panel = one_period(None, u, np.sign(z) * u + 0.5 * e, weight=np.where(z > 0, 9.0, 1.0))
    assert direct(run(panel, Shift(), learner)) == pytest.approx(0.8, abs=0.1)


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
@pytest.mark.parametrize("learner", [LINEAR, DR], ids=short)
def test_a_level_that_one_unit_takes(draws, learner):
    x, u, e, _ = draws
    action = np.append(-1, u[1:] > 0).astype(float)
    result = run(one_period(x, action, x + 2 * action + 0.5 * e), Jump(to=1), learner)
    assert direct(result) == pytest.approx(2 * (1 - action.mean()), abs=0.1)


def test_inner_folds_keep_clusters_whole(draws):
    seen = []

    class Spy(LinearRegression):
        def fit(self, X, y, sample_weight=None):
            seen.extend(np.unique(X[:, 0], return_counts=True)[1])
            return super().fit(X, y, sample_weight)

    _, u, e, _ = draws
    cluster = np.arange(UNITS) // 10
    panel = one_period(1.0 * cluster, u, e, cluster=cluster)
    run(panel, Shift(), LinearDML(model_y=Spy(), model_t=Spy()))
    assert set(seen) == {10}


def test_own_estimator_is_seeded_and_left_unfitted(continuous):
    trees = ExtraTreesRegressor(5, min_samples_leaf=20)
    own = CausalForestDML(model_y=trees, model_t=trees, n_estimators=8, n_jobs=1)
    first, second = (run(continuous, Shift(), own) for _ in range(2))
    assert first.estimate == second.estimate
    assert abs(first.estimate - 0.2) < 3 * first.std_error
    assert own.random_state is None
    assert trees.random_state is None
    assert not hasattr(own, "_models_nuisance")


def test_splitters_and_the_candidates_of_a_search_are_seeded(continuous):
    trees = ExtraTreesRegressor(2, min_samples_leaf=50)
    search = GridSearchCV(Pipeline([("m", LinearRegression())]), {"m": [trees]})
    own = LinearDML(model_y=search, model_t=LinearRegression(), cv=KFold(2, shuffle=True))
    assert run(continuous, Shift(), own).estimate == run(continuous, Shift(), own).estimate
    assert trees.random_state is own.cv.random_state is None


@pytest.mark.filterwarnings("ignore:First stage model has|A regressor was passed")
@pytest.mark.parametrize(
    "own",
    [
        LinearDML(model_y=LinearRegression(), model_t=LinearRegression(), discrete_treatment=True),
        LinearDRLearner(model_propensity=LinearRegression(), model_regression=LinearRegression()),
    ],
    ids=short,
)
def test_a_regressor_may_predict_an_action_of_two_levels_but_not_of_three(draws, own):
    panel, truth = discrete(draws, [0, 2])
    result = run(panel, Jump(to=5), own)
    assert direct(result) == pytest.approx(truth, abs=0.06)
    assert result.std_error < 0.04  # the level is right too
    with pytest.raises(dynmpe.OptionError, match="must predict probabilities"):
        run(discrete(draws, [0, 2, -1])[0], Jump(to=5), own)


def test_own_dr_learner(draws):
    panel, truth = discrete(draws, [0, 2, -1])
    own = LinearDRLearner(
        model_propensity=LogisticRegression(), model_regression=LinearRegression()
    )
    assert direct(run(panel, Jump(to=5), own)) == pytest.approx(truth, abs=0.12)


@pytest.mark.parametrize(
    ("learner", "kernel", "message"),
    [
        (DR, Shift(), "DRLearner .* needs a discrete action"),
        (NONPARAM, Diffusion(), "NonParamDML .* cannot serve a diffusion"),
        (LinearEffects(degree=1), Diffusion(), "LinearDML is linear in the action"),
        (LinearDML(), Shift() + Diffusion(), "LinearDML is linear in the action"),
        (LinearDML(discrete_treatment=True), Shift(), "'action' is continuous"),
        (LinearDML(discrete_outcome=True), Shift(), "discrete_outcome=False"),
        (TLearner(models=LinearRegression()), Shift(), "TLearner cannot serve"),
    ],
    ids=short,
)
def test_refusals_for_a_continuous_action(continuous, learner, kernel, message):
    with pytest.raises(dynmpe.OptionError, match=message):
        run(continuous, kernel, learner)


@pytest.mark.parametrize(
    ("learner", "message"),
    [(NONPARAM, "more than two levels"), (LinearDML(), "discrete_treatment=True")],
    ids=short,
)
def test_refusals_for_a_discrete_action(draws, learner, message):
    with pytest.raises(dynmpe.OptionError, match=message):
        run(discrete(draws, [0, 2, -1])[0], Jump(to=5), learner)


def test_importing_the_plugin_does_not_import_econml():
    code = "import sys, dynmpe_econml; print({'econml', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
