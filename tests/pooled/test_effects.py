"""Pooled estimates against closed forms and a plain local projection."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe.inference.twoway import sample_of
from dynmpe.kernels import Shift
from dynmpe.policies import Gaussian

RESPONSE = np.array([-2.5, 0.5, 0.25, 0.125, 0.0625])
pytestmark = pytest.mark.filterwarnings("ignore:The effect is still moving")


def assert_near(result, truth):
    assert result.estimate == pytest.approx(truth, abs=3 * result.std_error)


@pytest.fixture(scope="module")
def log(stores):
    return stores()


@pytest.fixture(scope="module")
def result(log, pool):
    return dynmpe.estimate(pool(log), max_lag=4, n_jobs=1)


def test_each_lag_is_near_the_truth_and_they_add_up(result):
    lags = result.by_lag()
    assert (abs(lags.estimate - RESPONSE) < 3 * lags.std_error).all()
    assert lags.estimate.sum() == pytest.approx(result.estimate)
    assert lags.cumulative.to_numpy() == pytest.approx(lags.estimate.cumsum().to_numpy())
    assert lags.std_error.max() < 0.08


def test_the_lags_agree_with_a_local_projection(log, result):
    by_store, lags = log.groupby("unit"), result.by_lag()
    series = ["log_price", "log_sales", "cost", "season"]
    past = [by_store[series].shift(lag) for lag in (1, 2, 3)]
    inputs = np.column_stack(
        [log[["log_price", "cost", "season", "size"]], *past, log.time * 0 + 1]
    )
    rows = log.time.between(4, 100)
    for lag in range(5):
        slope = np.linalg.lstsq(inputs[rows], by_store.log_sales.shift(-lag)[rows])[0][0]
        assert lags.estimate.iloc[lag] == pytest.approx(slope, abs=lags.std_error.iloc[lag])


def test_later_prices_follow_the_policy_and_later_sales_are_discounted(stores, pool):
    result = dynmpe.estimate(pool(stores(inertia=0.6)), max_lag=4, discount=0.8, learner="linear")
    assert_near(result, np.convolve(RESPONSE, 0.6 ** np.arange(5))[:5] @ 0.8 ** np.arange(5))


def test_a_known_policy_weights_and_clusters(log, pool):
    log = log.eval("usual = 1.2 + 0.05 * size + 0.05 * cost + 0.04 * season\ntown = unit // 3")
    panel = pool(log.assign(share=1 + log.unit % 3), cluster="town", weight="share")
    result = dynmpe.estimate(panel, policy=Gaussian(mean="usual", sd=0.12), max_lag=1)
    assert_near(result, -2)


def test_unit_effects_remove_the_bias_of_a_hidden_trait(stores, pool):
    panel = pool(stores(hidden=2))
    with pytest.warns(dynmpe.AssumptionWarning) as caught:
        plain = dynmpe.estimate(panel, max_lag=4)
    assert plain.estimate > RESPONSE.sum() + 3 * plain.std_error
    assert any("unit_effects=True" in str(each.message) for each in caught)
    assert_near(dynmpe.estimate(panel, max_lag=4, unit_effects=True), RESPONSE.sum())


@pytest.mark.parametrize(("units", "shared"), [(1, 0), (12, 1)])
def test_one_series_of_actions_is_split_by_time(stores, pool, units, shared):
    result = dynmpe.estimate(pool(stores(units, horizon=1200, shared=shared)), max_lag=1)
    assert result.settings["split"] == "time"
    assert_near(result, -2)
    assert 0.03 < result.std_error < 0.15


def test_a_held_price_is_nudged_only_when_it_is_reset(stores, pool):
    result = dynmpe.estimate(pool(stores(changes=0.4)), Shift(changes_only=True), max_lag=1)
    assert_near(result, 0.4 * (-2.5 + 0.5 - 0.6 * 2.5))


@pytest.mark.parametrize(("by_unit", "by_period"), [(1, 0), (0, 1), (1, 1), (0, 0)])
def test_the_interval_holds_under_either_dependence(by_unit, by_period):
    rng, (unit, period) = np.random.default_rng(0), np.indices((25, 100)).reshape(2, -1)
    sample, variances = sample_of(np.ones(2500), unit, period), []
    for _ in range(60):
        shared = by_unit * rng.normal(size=25)[unit] + by_period * rng.normal(size=100)[period]
        variances.append(sample.mean(shared + rng.normal(size=2500)).std_errors[0] ** 2)
    exact = by_unit / 25 + by_period / 100 + 1 / 2500
    assert 0.9 < np.sqrt(np.mean(variances) / exact) < 1.25


def test_ratios_sensitivity_saving_and_the_report(log, pool, result, tmp_path):
    doubled = dynmpe.estimate(pool(log.eval("log_sales = 2 * log_sales")), max_lag=4)
    assert (doubled / result).estimate == pytest.approx(2, rel=1e-3)
    result.save(tmp_path / "stores.dynmpe")
    loaded = dynmpe.load(tmp_path / "stores.dynmpe")
    assert loaded.by_lag().equals(result.by_lag())
    assert loaded.summary() == result.summary()
    assert str(loaded.sensitivity()) == str(result.sensitivity())
    result.report(tmp_path / "stores.html")
    assert "running total" in (tmp_path / "stores.html").read_text(encoding="utf-8")


def test_common_shocks_leave_no_false_rebound():
    """The action works in its own period alone, though a plain projection finds a rebound."""
    later, (unit, week) = [], np.indices((12, 66)).reshape(2, -1)
    angle = week / 10
    seasons = {
        "s": np.sin(angle),
        "c": np.cos(angle),
        "s2": np.sin(2 * angle),
        "c2": np.cos(2 * angle),
    }
    for seed in range(30):
        rng = np.random.default_rng(seed)
        a = rng.normal(size=66)[week] + 0.5 * rng.normal(size=len(week))
        log = pd.DataFrame(seasons).assign(
            unit=unit, week=week, a=a, y=-a + 0.2 * rng.normal(size=len(a))
        )
        roles = {"unit": "unit", "time": "week", "action": "a", "outcome": "y"}
        panel = dynmpe.Panel.from_long(log, covariates=list(seasons), pooled=True, **roles)
        result = dynmpe.estimate(panel, learner="linear", max_lag=6, history=1, folds=2)
        later.append(result.by_lag().estimate.iloc[1:].sum())
    assert abs(np.mean(later)) < 3 * np.std(later) / np.sqrt(len(later))
