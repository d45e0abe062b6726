"""A true weight has mean zero given the history, so one that the history predicts is named."""

import re

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import Panel

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")


class Missing:
    """For a standard normal action: the right `q`, and weights with `share` of a wave in them."""

    def __init__(self, share):
        self.size = np.sqrt(2 * share / (1 - share))

    def fit_outcome(self, rows):
        return lambda history, action: action

    def fit_weight(self, rows):
        return lambda history, action: action + self.size * np.sin(history["x1"] + history["x2"])


def said(panel, learner, **options):
    findings = dynmpe.estimate(panel, "shift", learner, n_jobs=1, **options).findings
    return " ".join(each.text for each in findings if each.code == "learner-bias")


def staged(units, seed):
    rng = np.random.default_rng(seed)
    x, (a, error) = rng.normal(size=(units, 2, 4)), rng.normal(size=(2, units, 2))
    return Panel.from_arrays(x, a, a + error)


@pytest.mark.parametrize(("units", "share"), [(2000, 0.05), (16_000, 0.02)])
def test_the_share_that_is_reported_is_the_share_that_was_planted(units, share):
    (percent,) = re.findall(r"predicts at least (\S+)%", said(staged(units, 0), Missing(share)))
    assert float(percent) / 100 == pytest.approx(share, rel=0.3)


def test_true_weights_raise_no_alarm():
    assert not any(said(staged(1000, seed), Missing(0)) for seed in range(10))


def test_stores_that_share_a_week_s_price_do_not_predict_one_another():
    rng, (brands, stores, weeks) = np.random.default_rng(0), (10, 12, 60)
    brand, store, week = np.indices((brands, stores, weeks)).reshape(3, -1)
    x, price = np.split(rng.normal(size=(7, brands, weeks))[:, brand, week], [6])
    log = pd.DataFrame({f"x{j + 1}": values for j, values in enumerate(x)})
    log = log.assign(id=brand * stores + store, week=week, a=price[0])
    log["a"] -= log.groupby("week").a.transform("mean")  # so that no shock is common to all
    log["y"] = log.a + rng.normal(size=len(log))
    roles = {"unit": "id", "time": "week", "action": "a", "outcome": "y"}
    panel = Panel.from_long(log, **roles, covariates=list(log)[:6], pooled=True)
    assert not said(panel, Missing(0), max_lag=1)


def test_a_model_that_leaves_the_action_little_noise_is_never_missed_in_silence():
    rng = np.random.default_rng(0)
    x, (noise, error) = rng.normal(size=(4000, 1, 8)), rng.normal(size=(2, 4000, 1))
    score = np.sin(x @ rng.normal(0, 0.6, (8, 6))).sum(axis=2) / 1.7
    a = score + 0.2 * noise
    assert said(Panel.from_arrays(x, a, 0.5 * a + 0.2 * score + error), "auto")
