"""Stacks, votes and searches: seeds, clusters and weights reach every part."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    AdaBoostRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    RandomizedSearchCV,
    RepeatedKFold,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import ExtraTreeRegressor

import dynmpe
from dynmpe import History, Logbook, Rows
from dynmpe.kernels import Shift
from dynmpe.learners.scikit.model import fit_copy

UNITS = 300
FITS = []


class Spy(RegressorMixin, BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None):
        FITS.append({"X": X, "weight": sample_weight, "seed": self.random_state})
        self.mean_ = y.mean()
        return self

    def predict(self, X):
        return self.mean_ + X[:, 0]


def fitted(model, weighted=False, seed=1, binary=False):
    """A copy fitted on rows whose one feature is their cluster, of ten rows each."""
    FITS.clear()
    cluster = np.random.default_rng(0).permutation(UNITS) // 10
    log, target = Logbook(), np.random.default_rng(1).standard_normal(UNITS)
    target = 1.0 * (target > 0) if binary else target
    log.act({}, target)
    log.observe(target)
    history = History(log.trajectories(), 1, np.arange(UNITS))
    weight = 1.0 + weighted * (cluster % 2)
    rows = Rows(history, target, target, target, weight, cluster, Shift(), seed)
    return fit_copy(model, rows, 1.0 * cluster[:, None], target, cluster < 24)


def search(model, grid=None, cv=2):
    return GridSearchCV(model, grid or {}, cv=cv, error_score="raise")


def stack(*members, **options):
    return StackingRegressor([(f"m{i}", m) for i, m in enumerate(members)], **{"cv": 2} | options)


def vote(*members):
    return VotingRegressor([(f"m{i}", member) for i, member in enumerate(members)])


def piped(model):
    return Pipeline([("same", FunctionTransformer()), ("m", model)])


def scaled(model):
    return TransformedTargetRegressor(model, transformer=StandardScaler())


class OddAndEven:
    def split(self, X, y=None, groups=None):
        yield np.flatnonzero(groups % 2), np.flatnonzero(groups % 2 == 0)

    def get_n_splits(self, X=None, y=None, groups=None):
        return 1


def run(model):
    x, u, e = np.random.default_rng(0).standard_normal((3, UNITS, 1))
    panel = dynmpe.Panel.from_arrays(x[..., None], x + u, 3 * x + 2 * u + e)
    return dynmpe.estimate(panel, learner=model, folds=2, n_jobs=1)


@pytest.mark.parametrize(
    "model", [stack(Ridge(), Ridge(9)), piped(stack(Ridge())), search(stack(Ridge()))]
)
def test_a_stack_finds_the_effect(model):
    result = run(model)
    assert result.estimate == pytest.approx(2, abs=3 * result.std_error)
    assert result.std_error < 0.1


def test_a_stack_of_classifiers_and_a_pipeline_that_predicts_nothing_are_refused():
    with pytest.raises(dynmpe.OptionError, match="is a classifier"):
        run(StackingClassifier([("m", LogisticRegression())]))
    with pytest.raises(dynmpe.PluginError, match="is not a learner"):
        run(make_pipeline(StandardScaler()))


@pytest.mark.parametrize(
    "model",
    [
        vote(Spy(), piped(Spy()), "drop"),
        stack(Spy(), piped(Spy())),
        piped(vote(search(piped(Spy())))),
        search(vote(piped(Spy())), {"m0__m__random_state": [1, 2]}, GroupKFold(2)),
        stack(search(Spy(), cv=GroupKFold(2))),
    ],
)
def test_weights_reach_every_member(model):
    before = pickle.dumps(model)
    fitted(model, weighted=True)
    assert len(FITS) > 1
    for fit in FITS:
        assert fit["weight"] == pytest.approx((1 + fit["X"][:, 0] % 2) / 1.5)
    assert pickle.dumps(model) == before


def test_what_cannot_take_the_weights_is_named():
    with pytest.raises(dynmpe.OptionError, match=r"KNeighborsRegressor\.fit takes no"):
        fitted(vote(Ridge(), piped(KNeighborsRegressor())), weighted=True)


@pytest.mark.parametrize(
    "model",
    [
        search(Spy(), cv=GroupKFold(3)),
        piped(search(Spy(), cv=GroupShuffleSplit(2))),
        vote(search(Spy(), cv=GroupKFold(2))),
        stack(Spy(), cv=GroupKFold(2)),
        stack(Ridge(), piped(search(Spy(), cv=GroupKFold(2))), cv=GroupKFold(2)),
        search(stack(Spy(), cv=GroupKFold(2)), cv=GroupShuffleSplit(2)),
        stack(scaled(search(Spy(), cv=GroupKFold(2))), cv=GroupKFold(2)),
        search(Spy(), cv=OddAndEven()),
    ],
)
@pytest.mark.parametrize("binary", [False, True])
def test_group_splitters_keep_clusters_whole(model, binary):
    fitted(model, binary=binary)
    assert min(len(fit["X"]) for fit in FITS) < 240
    for fit in FITS:
        assert set(np.unique(fit["X"], return_counts=True)[1]) == {10}


def test_a_group_splitter_that_cannot_know_its_rows_is_refused():
    with pytest.raises(dynmpe.OptionError, match="cannot reach GroupKFold"):
        fitted(AdaBoostRegressor(search(Ridge(), cv=GroupKFold(2))))


def test_a_repeated_splitter_follows_the_seed():
    def samples(seed):
        fitted(search(Spy(), cv=RepeatedKFold(n_splits=2, n_repeats=2)), seed=seed)
        return [fit["X"].tolist() for fit in FITS]

    assert samples(1) == samples(1) != samples(2)


def test_a_model_whose_fit_takes_no_groups_may_still_split_by_them():
    assert fitted(LassoCV(cv=GroupKFold(3))).mse_path_.shape[1] == 3


class Wrapper:
    """No scikit-learn estimator, but it holds one."""

    def __init__(self):
        self.inner = Spy()

    def fit(self, X, y):
        self.inner.fit(X, y)


@pytest.mark.parametrize(
    "model",
    [
        search(piped(Ridge()), {"m": [Spy(), piped(Spy())]}),
        search(piped(Ridge()), [{"m": (Spy(),)}]),
        search(Spy(), {"random_state": [None]}),
        RandomizedSearchCV(piped(Ridge()), {"m": [Spy(), Spy()]}, n_iter=1, cv=2),
        Wrapper(),
    ],
)
def test_the_seed_reaches_what_get_params_does_not_list(model):
    def seeds(seed):
        fitted(model, seed=seed)
        return [fit["seed"] for fit in FITS]

    before = pickle.dumps(model)
    assert None not in seeds(1)
    assert seeds(1) == seeds(1) != seeds(50)
    assert pickle.dumps(model) == before


def test_like_members_get_different_seeds_and_a_frozen_one_is_left_alone():
    fitted(vote(Spy(), Spy(), Spy(7)))
    assert [fit["seed"] for fit in FITS] == [1, 2, 7]
    tree = ExtraTreeRegressor().fit([[0], [1]], [0, 1])
    fitted(vote(Spy(), FrozenEstimator(tree)))
    assert tree.random_state is None


def test_a_model_that_draws_from_the_global_generators_follows_the_seed_and_leaves_them():
    class Careless:
        def fit(self, X, y):
            self.draws = np.random.random(), random.random()  # noqa: NPY002

    def states():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before = states()
    expected = np.random.RandomState(5).random(), random.Random(5).random()
    assert fitted(Careless(), seed=5).draws == expected
    with ThreadPoolExecutor(1) as thread:  # as on Dask
        assert thread.submit(fitted, Careless(), seed=5).result().draws == expected
    assert states() == before
