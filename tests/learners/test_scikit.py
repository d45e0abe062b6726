import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import dynmpe
from dynmpe.testing import check_learner

UNITS = 600
FITS = []


class Spy(RegressorMixin, BaseEstimator):
    """Predicts nothing, and notes how it was fitted."""

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None):
        FITS.append({"X": X, "weight": sample_weight, "seed": self.random_state})
        self.mean_ = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


@pytest.fixture
def fits():
    FITS.clear()
    return FITS


@pytest.fixture
def draws():
    return np.random.default_rng(0).standard_normal((3, UNITS, 1))


def panel_of(x, action, outcome, **options):
    return dynmpe.Panel.from_arrays(x[..., None], action, outcome, **options)


def run(panel, **options):
    return dynmpe.estimate(panel, folds=2, n_jobs=1, **options)


@pytest.fixture
def panel(draws):
    x, u, e = draws
    return panel_of(x, x + u, 3 * x + 2 * u + e)


@pytest.mark.parametrize(
    "model",
    [LinearRegression(), make_pipeline(ExtraTreesRegressor(3, min_samples_leaf=20))],
    ids=["linear", "trees"],
)
def test_conforms(model):
    assert "weights_balance" in check_learner(model)


@pytest.mark.parametrize("role", ["learner", "outcome_learner", "weight_learner"])
def test_lightgbm_serves_in_every_role(panel, role):
    model = pytest.importorskip("lightgbm").LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)
    result = run(panel, **{role: model})
    assert abs(result.estimate - 2) < 3 * result.std_error
    assert result.tidy().loc["Direct", "estimate"] == pytest.approx(2, abs=0.15)


@pytest.mark.filterwarnings("ignore:.*almost perfectly")
def test_a_correct_smooth_model_loses_nothing(draws):
    x, u, e = draws
    panel = panel_of(x, u, u * np.cos(6 * x) + np.sin(5 * x) + 0.01 * e)

    def terms(X):
        return np.column_stack([X[:, -1] * np.cos(6 * X[:, 0]), np.sin(5 * X[:, 0])])

    model = make_pipeline(FunctionTransformer(terms), LinearRegression())
    slopes = np.cos(6 * x)
    result = run(panel, learner=model)
    assert result.estimate == pytest.approx(slopes.mean(), abs=0.003)
    assert result.std_error == pytest.approx(slopes.std() / np.sqrt(UNITS), rel=0.02)


def test_a_model_of_counts_also_predicts_a_signed_action(draws):
    x, u, _ = draws
    mean = np.exp(0.3 * x + 0.3 * (x + u))
    result = run(
        panel_of(x, x + u, np.random.default_rng(1).poisson(mean)),
        learner=PoissonRegressor(alpha=0),
    )
    assert abs(result.estimate - 0.3 * mean.mean()) < 3 * result.std_error


def test_unseeded_parts_follow_the_seed_and_seeded_ones_keep_theirs(panel, fits):
    def seeds(model, seed):
        fits.clear()
        run(panel, learner=make_pipeline(StandardScaler(), model), seed=seed)
        return {fit["seed"] for fit in fits}

    assert None not in seeds(Spy(), 1)
    assert seeds(Spy(), 1) == seeds(Spy(), 1) != seeds(Spy(), 2)
    assert seeds(Spy(random_state=7), 1) == {7}


def test_a_search_with_shuffled_folds_is_repeatable_and_left_unchanged(panel):
    model = GridSearchCV(Ridge(), {"alpha": [0.1, 3, 10]}, cv=KFold(2, shuffle=True))
    before = pickle.dumps(model)
    assert run(panel, learner=model).estimate == run(panel, learner=model).estimate
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "model",
    [Spy(), make_pipeline(Spy()), TransformedTargetRegressor(make_pipeline(Spy()))],
    ids=["plain", "pipeline", "wrapped"],
)
def test_weights_reach_the_model(draws, fits, model):
    x, u, e = draws
    run(panel_of(x, u, e, weight=np.where(x[:, 0] > 0, 30.0, 10.0)), learner=model)
    assert fits
    for fit in fits:
        expected = np.where(fit["X"][:, 0] > 0, 3, 1)
        assert fit["weight"] == pytest.approx(expected / expected.mean())


def test_inner_halves_keep_clusters_whole(draws, fits):
    _, u, e = draws
    cluster = np.arange(UNITS) // 10
    run(panel_of(1.0 * cluster[:, None], u, e, cluster=cluster), learner=Spy())
    assert fits
    for fit in fits:
        assert set(np.unique(fit["X"][:, 0], return_counts=True)[1]) == {10}


def test_unequal_weights_are_refused_by_a_model_that_takes_none(draws):
    x, u, e = draws
    model = make_pipeline(StandardScaler(), KNeighborsRegressor())
    result = run(panel_of(x, u, u + e, weight=np.full(UNITS, 5.0)), learner=model)
    assert abs(result.estimate - 1) < 3 * result.std_error
    with pytest.raises(
        dynmpe.OptionError, match=r"KNeighborsRegressor\.fit takes no sample_weight"
    ):
        run(panel_of(x, u, e, weight=1 + np.abs(x[:, 0])), learner=model)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (LogisticRegression(), "classifier"),
        (make_pipeline(StandardScaler(), LogisticRegression()), "classifier"),
        (KMeans(), "clusterer"),
    ],
)
def test_only_regressors_serve(panel, model, kind):
    with pytest.raises(dynmpe.OptionError, match=f"is a {kind}, but a learner must be a regressor"):
        run(panel, learner=model)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(powers=st.tuples(*[st.integers(-4, 4)] * 3))
def test_the_effect_follows_the_units_of_measurement(powers):
    x, u, e = np.random.default_rng(0).standard_normal((3, UNITS, 1))
    size, dose, money = 10.0 ** np.array(powers)
    model = make_pipeline(StandardScaler(), Ridge())
    plain = run(panel_of(x, x + u, x + u + e), learner=model)
    scaled = run(panel_of(size * x, dose * (x + u), money * (x + u + e)), learner=model)
    assert scaled.estimate == pytest.approx(plain.estimate * money / dose, rel=1e-5)
