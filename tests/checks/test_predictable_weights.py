"""A true weight has mean zero given the history, so one that the history predicts is named."""

import re

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import Panel

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")

NAMES = [f"x{j}" for j in range(1, 9)]


class Missing:
    """For a standard normal action: the right `q`, and weights with `share` of an error in them."""

    def __init__(self, share, error=lambda x: np.sqrt(2) * np.sin(x[0] + x[1])):
        self.size, self.error = np.sqrt(share / (1 - share)), error

    def fit_outcome(self, rows):
        return lambda history, action: action

    def fit_weight(self, rows):
        def weight(history, action):
            return action + self.size * self.error([history[name] for name in NAMES])

        return weight


class Bent(Missing):
    """Weights that the history does not predict, though they are not linear in the action."""

    def __init__(self):
        super().__init__(0)

    def fit_weight(self, rows):
        return lambda history, action: action + 0.3 * (action**2 - 1)


def rough(x):
    """Thirty waves, most of them too short for the basis."""
    slopes = np.random.default_rng(0).normal(0, 0.8, (30, 8))
    return np.sin(slopes @ x).sum(axis=0) / np.sqrt(15)


def said(panel, learner, **options):
    findings = dynmpe.estimate(panel, "shift", learner, n_jobs=1, **options).findings
    return " ".join(each.text for each in findings if each.code == "learner-bias")


def staged(units, seed):
    rng = np.random.default_rng(seed)
    x, (a, error) = rng.normal(size=(units, 2, 8)), rng.normal(size=(2, units, 2))
    return Panel.from_arrays(x, a, a + error)


@pytest.mark.parametrize(("units", "share"), [(3000, 0.25), (16_000, 0.15)])
def test_a_rough_error_is_named_with_a_part_of_its_share(units, share):
    text = said(staged(units, 0), Missing(share, rough))
    (percent,) = re.findall(r"predicts at least (\S+)%", text)
    assert 0 < float(percent) / 100 < share


def test_a_smooth_error_is_left_to_the_test_of_the_residuals():
    assert not any("predicts" in said(staged(4000, seed), Missing(0.05)) for seed in range(3))


@pytest.mark.parametrize("weeks", [100, 300])
def test_a_pooled_panel_of_many_stores_or_few_is_judged_by_its_same_period_error(weeks):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.normal(size=(6000, 10)), columns=[*NAMES, "a", "y"])
    log = log.assign(id=log.index // weeks, week=log.index % weeks, y=log.y + log.a)
    roles = {"unit": "id", "time": "week", "action": "a", "outcome": "y"}
    panel = Panel.from_long(log, **roles, covariates=NAMES, pooled=True)
    assert "still predicts" in said(panel, Missing(0.25, rough), max_lag=8)


def test_weights_of_mean_zero_raise_no_alarm():
    assert not any(said(staged(1000, seed), Bent()) for seed in range(10))


def test_stores_that_share_part_of_a_week_s_price_do_not_predict_one_another():
    rng, (brands, stores, weeks) = np.random.default_rng(0), (10, 12, 60)
    brand, store, week = np.indices((brands, stores, weeks)).reshape(3, -1)
    x, price = np.split(rng.normal(size=(9, brands, weeks))[:, brand, week], [8])
    log = pd.DataFrame(dict(zip(NAMES, x, strict=True)))
    log = log.assign(id=brand * stores + store, week=week, a=0.3 * price[0])
    log["a"] += rng.normal(0, 0.95, len(log))
    log["a"] -= log.groupby("week").a.transform("mean")  # so that no shock is common to all
    log["y"] = log.a + rng.normal(size=len(log))
    roles = {"unit": "id", "time": "week", "action": "a", "outcome": "y"}
    panel = Panel.from_long(log, **roles, covariates=NAMES, pooled=True)
    assert not said(panel, Bent(), max_lag=1)


def test_a_model_that_leaves_the_action_little_noise_is_not_missed_in_silence():
    misses = []
    for rng in map(np.random.default_rng, range(4)):
        x, (noise, error) = rng.normal(size=(4000, 1, 8)), rng.normal(size=(2, 4000, 1))
        score = np.sin(x @ rng.normal(0, 0.6, (8, 6))).sum(axis=2) / 1.7
        a = score + 0.2 * noise
        result = dynmpe.estimate(Panel.from_arrays(x, a, 0.5 * a + 0.2 * score + error), n_jobs=1)
        if abs(result.estimate - 0.5) > 2 * result.std_error:
            misses.append([finding.code for finding in result.findings])
    assert misses
    assert all("learner-bias" in codes for codes in misses)
