"""The engine against a plain Algorithm 1, and what cross-fitting promises."""

import numpy as np
import pytest

import dynmpe
from dynmpe import PluginError
from dynmpe.policies import Gaussian


def design(history, action):
    return np.column_stack([np.ones(len(action)), history, action, action**2])


def least_squares(features, target):
    return np.linalg.lstsq(features, target)[0]


class Plain:
    """Least squares for q, and normal weights around a least-squares mean. Records its rows."""

    def __init__(self):
        self.seen = []

    def fit_outcome(self, rows):
        beta = least_squares(design(rows.history.matrix(), rows.action), rows.target)

        def q(history, action):
            self.seen.append((set(rows.history.positions), set(history.positions)))
            return design(history.matrix(), action) @ beta

        return q

    def fit_weight(self, rows):
        def known(history):
            return np.column_stack([np.ones(len(history)), history.matrix()])

        beta = least_squares(known(rows.history), rows.action)
        variance = np.mean((rows.action - known(rows.history) @ beta) ** 2)

        def h(history, action):
            self.seen.append((set(rows.history.positions), set(history.positions)))
            return (action - known(history) @ beta) / variance

        return h


def algorithm_one(data, folds, discount):
    units, stages = data.a.shape
    scores = {name: np.zeros((units, stages)) for name in ("ASRW", "Direct", "SRW", "oracle")}
    for test in map(sorted, folds):
        train = np.setdiff1d(np.arange(units), test)
        for t in range(stages):
            s = np.column_stack([data.x[:, : t + 1], data.a[:, :t], data.y[:, :t]])
            a, gamma = data.a[:, t], data.y[:, t:] @ discount ** np.arange(stages - t)
            features = design(s, a)
            beta = least_squares(features[train], gamma[train])
            slope, residual = beta[-2] + 2 * beta[-1] * a, gamma - features @ beta
            noise = a - features[:, :-2] @ least_squares(features[train, :-2], a[train])
            h = noise / np.mean(noise[train] ** 2)
            terms = slope + h * residual, slope, h * gamma, slope + (a - data.x[:, t]) * residual
            for score, term in zip(scores.values(), terms, strict=True):
                score[test, t] = discount**t * term[test]
    return scores


def test_the_engine_equals_a_plain_algorithm_one_on_the_same_folds(toy):
    data, learner = toy.draw(), Plain()
    result = dynmpe.estimate(toy.panel(data), learner=learner, discount=0.9, folds=4, n_jobs=1)
    folds = {frozenset(scored) for _, scored in learner.seen}
    expected = algorithm_one(data, folds, 0.9)

    assert sorted(map(len, folds)) == [150] * 4
    np.testing.assert_allclose(result.scores, expected["ASRW"].sum(axis=1), atol=1e-7)
    np.testing.assert_allclose(result.by_stage()["estimate"], expected["ASRW"].mean(axis=0))
    for name, row in result.tidy().iterrows():
        scores = expected[name].sum(axis=1)
        assert row["estimate"] == pytest.approx(scores.mean())
        assert row["std_error"] == pytest.approx(scores.std(ddof=1) / np.sqrt(600))

    known = dynmpe.estimate(
        toy.panel(data), "shift", Plain(), 0.9, 4, n_jobs=1, policy=Gaussian(data.x, 1)
    )
    oracle = known.tidy().loc["ASRW (oracle)", "estimate"]
    assert oracle == pytest.approx(expected["oracle"].sum(axis=1).mean())


@pytest.mark.parametrize("size", [1, 10])
def test_no_scored_unit_or_its_cluster_is_seen_in_training(toy, size):
    learner, cluster = Plain(), np.arange(600) // size
    panel = toy.panel(toy.draw(), cluster=cluster if size > 1 else None)
    dynmpe.estimate(panel, learner=learner, repeats=2, n_jobs=1)
    assert len({frozenset(scored) for _, scored in learner.seen}) == 10
    for trained, scored in learner.seen:
        assert not set(cluster[list(trained)]) & set(cluster[list(scored)])
        assert len(trained) + len(scored) == 600


class Wrong:
    def fit_outcome(self, rows):
        return lambda history, action: 3 * action - history["x1"]

    def fit_weight(self, rows):
        return lambda history, action: 0.3 * action


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
@pytest.mark.parametrize(("role", "spoiled"), [("outcome", "Direct"), ("weight", "SRW")])
def test_one_wrong_nuisance_does_no_harm(toy, role, spoiled):
    panel, truth = toy.panel(toy.draw(20_000)), 3 * 0.5 + 2 * 0.5
    options = {f"{role}_learner": Wrong(), "n_jobs": 1}
    table = dynmpe.estimate(panel, learner=Plain(), **options).tidy()
    miss = (table["estimate"] - truth).abs()
    assert miss["ASRW"] < 3.5 * table["std_error"]["ASRW"]
    assert miss[spoiled] > 10 * table["std_error"]["ASRW"]


def test_two_wrong_nuisances_are_biased_and_say_so(toy):
    with pytest.warns(dynmpe.AssumptionWarning, match="balance check"):
        result = dynmpe.estimate(toy.panel(toy.draw(3000)), learner=Wrong(), n_jobs=1)
    assert abs(result.estimate - 2.5) > 10 * result.std_error


def test_repeats_average_the_scores_of_several_splits(toy):
    data, learner = toy.draw(200), Plain()
    result = dynmpe.estimate(toy.panel(data), learner=learner, folds=2, repeats=3, n_jobs=1)
    folds = list(dict.fromkeys(frozenset(scored) for _, scored in learner.seen))
    each = [algorithm_one(data, folds[i : i + 2], 1.0)["ASRW"].sum(axis=1) for i in (0, 2, 4)]
    np.testing.assert_allclose(result.scores, np.mean(each, axis=0), atol=1e-7)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda action: np.full(len(action), np.nan), "NaN"),
        (lambda action: action[:, None], "shape"),
        (lambda action: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_learner_is_named(toy, answer, message):
    class Faulty:
        def fit_outcome(self, rows):
            return lambda history, action: answer(action)

    with pytest.raises(PluginError, match=f"Faulty.*{message}"):
        dynmpe.estimate(toy.panel(toy.draw()), outcome_learner=Faulty(), learner="linear", n_jobs=1)


def test_a_stencil_that_moves_constants_is_refused(toy):
    class Leaky(dynmpe.kernels.Shift):
        def backward(self, history, action, step):
            return dynmpe.Stencil(action[None], np.ones((1, len(action))))

    with pytest.raises(PluginError, match=r"Leaky.*L 1"):
        dynmpe.estimate(toy.panel(toy.draw()), Leaky())


def test_old_stages_are_summarised_unless_the_full_history_is_asked_for(toy):
    data = toy.draw(50, stages=6)
    trajectories, units = toy.panel(data).trajectories, np.arange(50)
    assert dynmpe.History(trajectories, 6, units).matrix().shape == (50, 1 + 5 * 3)
    blocks = {block.kind: block for block in dynmpe.History(trajectories, 6, units, 2).blocks()}
    older = [series[:, :3].mean(axis=1) for series in (data.x, data.a, data.y)]
    np.testing.assert_allclose(blocks["older"].values, older)
    np.testing.assert_array_equal(blocks["first"].values[0], data.x[:, 0])
    assert blocks["lag"].lag == 2


def test_a_stencil_gives_its_kernels_drift_and_variance():
    action, step = np.array([[0.0, 1.0], [2.0, -1.0]]), np.array([0.1, 0.0])
    rate = np.array([3.0, 5.0])
    stencil = dynmpe.Stencil.of(action, [(action + step, rate), (action - 2 * step, rate)])
    assert stencil.moment(action, 1) == pytest.approx(np.outer(rate, -step))
    assert stencil.moment(action, 2) == pytest.approx(np.outer(rate, 5 * step**2))
