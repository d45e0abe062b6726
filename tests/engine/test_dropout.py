"""Units that leave, and units that count for more than others."""

import numpy as np
import pytest
from scipy.special import expit

import dynmpe
from dynmpe.learners import Auto
from dynmpe.learners.auto.dropout import Dropout
from dynmpe.simulators import MessyPanel

UNITS = 12_000


def z_score(effect, truth):
    return (effect.estimate - truth) / effect.std_error


def censored(toy, when):
    """The toy world over two stages, where a high first outcome or last action hides the rest."""
    data, rng = toy.draw(UNITS, stages=2), np.random.default_rng(1)
    data.y[:, 1] += data.a[:, 1] * np.tanh(data.y[:, 0] - 1)
    truth = 0.5 + 0.5 + 0.5 + np.tanh(data.y[:, 0] - 1).mean()
    # The first action moves the first outcome, and through it the second.
    truth += np.mean((1 - data.a[:, 0] / 2) / np.cosh(data.y[:, 0] - 1) ** 2)
    if when == "between stages":
        lost = rng.random(UNITS) < 0.1 + 0.6 * expit(2 * (data.y[:, 0] - 1))
        data.x[lost, 1] = data.a[lost, 1] = np.nan
    else:
        lost = rng.random(UNITS) < 0.1 + 0.6 * expit(data.a[:, 1] + 2 * data.y[:, 0] - 3)
    data.y[lost, 1] = np.nan
    return data, lost, truth


@pytest.mark.parametrize("when", ["between stages", "before the outcome"])
@pytest.mark.filterwarnings("ignore:The weights fail")  # as they should, once units are dropped
def test_censoring_is_corrected_where_dropping_units_is_biased(toy, when):
    data, lost, truth = censored(toy, when)
    result = dynmpe.estimate(toy.panel(data, dropout="censored"))
    assert abs(z_score(result, truth)) < 3.5
    assert result.std_error < 0.06
    assert result.by_lag()["estimate"].sum() == pytest.approx(result.estimate)
    data.x, data.a, data.y = data.x[~lost], data.a[~lost], data.y[~lost]
    assert abs(z_score(dynmpe.estimate(toy.panel(data)), truth)) > 3.5


class WrongRetention(Dropout):
    def fit_retention(self, stages):
        return [lambda history: np.full(len(history), 0.9) for _ in stages]


class WrongMean(Dropout):
    def fit_mean(self, rows, targets):
        return lambda history: np.zeros((len(targets), len(history)))


@pytest.mark.parametrize("learner", [WrongRetention, WrongMean])
def test_the_censoring_correction_is_doubly_robust(toy, monkeypatch, learner):
    monkeypatch.setattr(Auto, "dropout_learner", learner())
    data, _, truth = censored(toy, "between stages")
    result = dynmpe.estimate(toy.panel(data, dropout="censored"))
    assert abs(result.estimate - truth) < 0.15  # dropping the incomplete units misses by over 0.3


def test_ended_units_have_no_later_outcomes(toy):
    data = toy.draw(UNITS, stages=2)
    data.y[:, 1] += 4
    staying = expit(1 - data.a[:, 0])
    second = 4.25 + data.a[:, 0] / 2 + 1  # E(x + a - a^2 / 4) = 1.25
    truth = 0.5 + np.mean(staying * (0.5 + 0.5) - staying * (1 - staying) * second)
    gone = np.random.default_rng(1).random(UNITS) > staying
    data.x[gone, 1] = data.a[gone, 1] = data.y[gone, 1] = np.nan
    result = dynmpe.estimate(toy.panel(data, dropout="ended"))
    assert abs(z_score(result, truth)) < 3.5
    assert result.diagnostics["units"].tolist() == [UNITS, UNITS - gone.sum()]


@pytest.mark.parametrize("known", [False, True])
def test_churn_censoring_clusters_and_weights_together(known):
    world = MessyPanel(churn=True, censoring=True, clusters=True, weights=True, horizon=3)
    log = world.simulate(4000, np.random.default_rng(0))
    panel = dynmpe.Panel.from_trajectories(log.trajectories())
    result = dynmpe.estimate(panel, policy=log.policy if known else None, lags=2)
    assert abs(z_score(result, dynmpe.true_effect(world, units=200_000).estimate)) < 3.5
    assert result.std_error < 0.4
