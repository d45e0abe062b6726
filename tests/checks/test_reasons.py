"""A finding names the true cause, and sound logs that resemble a fault raise none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import DataError, Panel
from dynmpe.kernels import Jump
from dynmpe.policies import Discrete


def table(**columns):
    unit, period = np.indices(columns["y"].shape)
    columns |= {"id": unit, "t": period}
    return pd.DataFrame({k: np.broadcast_to(v, unit.shape).ravel() for k, v in columns.items()})


def fit(log, kernel="shift", covariates=(), layout=None, **options):
    roles = {"unit": "id", "time": "t", "action": "a", "outcome": "y", "covariates": covariates}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
        panel = Panel.from_long(log, **roles, **layout or {})
        return dynmpe.estimate(panel, kernel, n_jobs=1, **{"learner": "linear"} | options)


def found(result):
    return {finding.code: finding for finding in result.findings}


def refusal(*given, **options):
    with pytest.raises(DataError) as caught:
        fit(*given, **options)
    assert str(caught.value) == caught.value.finding.text
    return caught.value.finding


@pytest.fixture
def rng():
    return np.random.default_rng(0)


POOLED = {"pooled": True}


@pytest.mark.parametrize(("block", "offset"), [(2, False), (4, False), (6, True), (13, False)])
def test_a_switchback_is_named_with_its_block(rng, block, offset):
    a = rng.integers(0, 2, (12, 240 // block)).repeat(block, axis=1)
    a = np.array([np.roll(row, unit * offset) for unit, row in enumerate(a)])[:, block:]
    result = fit(table(a=a, y=a + rng.normal(size=a.shape)), Jump(to=1), layout=POOLED, max_lag=0)
    in_sight = min(block, 12)  # the history's length
    assert f"at least {in_sight} periods" in found(result)["action-held"].text


def test_a_switchback_is_answered_at_the_start_of_its_blocks(rng):
    a = rng.integers(0, 2, (20, 40)).repeat(4, axis=1)
    log = table(a=a, y=a + rng.normal(size=a.shape), first=1 * (np.arange(160) % 4 == 0))
    result = fit(log, Jump(to=1, where="first == 1"), ["first"], POOLED, max_lag=3)
    assert "action-held" not in found(result)
    # One row in four starts a block, half of those are off, and the arm then gains 1 four times.
    assert result.estimate == pytest.approx(0.5, abs=3 * result.std_error)


@pytest.mark.parametrize("series", [1, 6, 30])
def test_an_arm_that_is_merely_sticky_is_no_switchback(rng, series):
    a = (np.cumsum(rng.random((series, 100)) < 0.05, axis=1) % 2).repeat(30 // series, axis=0)
    result = fit(table(a=a, y=a + rng.normal(size=a.shape)), Jump(to=1), layout=POOLED, max_lag=0)
    assert "action-held" not in found(result)


@pytest.mark.parametrize("kernel", [Jump(matrix={0: {1: 1.0}}), Jump(to=2)])
def test_a_true_policy_stands_though_its_rare_arm_is_missing_at_a_stage(rng, kernel):
    x, noise = rng.normal(size=(2, 300, 8))
    rare, draw = np.where(x > 0, 0.006, 0.002), rng.random(x.shape)
    a = np.where(draw < rare, 2, draw < 0.5)
    assert not (a == 2).any(axis=0).all()
    policy = Discrete({0: 0.5, 1: 0.5 - rare, 2: rare})
    result = fit(table(x=x, a=a, y=a + noise), kernel, ["x"], policy=policy)
    assert "policy-contradicted" not in found(result)


def test_a_policy_that_calls_a_common_arm_rare_is_contradicted(rng):
    a = 1 * (rng.random((600, 2)) < 0.2)
    result = fit(table(a=a, y=a + rng.normal(size=a.shape)), Jump(to=0), policy=Discrete(0.01))
    assert "policy-contradicted" in found(result)


def shrinking(rng, shape):
    return rng.lognormal(0, 1.5, (shape[0], 1)) * np.exp(-rng.random(shape).cumsum(axis=1))


def trending(rng, shape):
    return 1000 * np.sin(np.arange(shape[1])) + rng.normal(size=shape)


def saturating(rng, shape):
    return np.minimum(rng.normal(size=shape) + np.arange(shape[1]), 6)


@pytest.mark.parametrize("series", [shrinking, trending, saturating])
def test_series_that_end_alike_do_not_use_the_future_unless_rescaled(rng, series):
    a, y = rng.normal(size=(100, 12)), series(rng, (100, 12))
    assert "outcome-uses-future" not in found(fit(table(a=a, y=y), folds=2))
    centred = y - y.mean(axis=1, keepdims=True)
    assert "outcome-uses-future" in found(fit(table(a=a, y=centred), folds=2))


def test_a_log_without_covariates_has_none_to_blame(rng):
    a = rng.normal(size=(200, 1)) * [1, 2, 4]
    finding = refusal(table(a=a, y=rng.normal(size=a.shape)))
    assert finding.code == "action-determined"
    assert "covariate" not in finding.text
    assert finding.advice == ({"stages": [1]},)


def test_a_column_that_unit_effects_add_is_called_the_unit(rng):
    a = rng.normal(size=(40, 1)) + 0.01 * rng.normal(size=(40, 30))
    log = table(a=a, y=rng.normal(size=a.shape))
    text = found(fit(log, layout=POOLED, max_lag=0, unit_effects=True))["little-variation"].text
    assert "mean of" not in text
    assert "the unit" in text


def test_a_small_arm_of_a_trial_is_not_told_to_restrict(rng):
    a = 1 * (rng.random((6000, 1)) < 0.012)
    finding = found(fit(table(a=a, y=a + rng.normal(size=a.shape)), Jump(to=1)))["extreme-weights"]
    assert "all units seldom take" in finding.text
    assert not finding.advice


def test_a_flag_that_stays_on_without_actions_is_named(rng):
    y = np.maximum.accumulate(rng.random((100, 4)) < 0.2, axis=1) * 1
    a = np.where(y.cumsum(axis=1) > 1, np.nan, rng.normal(size=y.shape))
    assert "stays at 1" in refusal(table(a=a, y=y), layout={"dropout": "ended"}).text


def test_pooling_is_advised_with_the_lags_that_the_log_allows(rng):
    a, y = rng.normal(size=(2, 2, 60))
    finding = refusal(table(a=a, y=y))
    # 59 rows have a period before them, and blocks of time need 40, and 9 for each lag.
    assert finding.advice == ({"pooled": True, "max_lag": 2},)
    assert "pooled=True and max_lag=2." in finding.text


def test_pooling_is_not_advised_where_it_would_be_refused(rng):
    a, y = rng.normal(size=(2, 2, 14))
    finding = refusal(table(a=a, y=y))
    assert not finding.advice
    assert "pooled" not in finding.text
    assert "The usual way out is closed: only" in finding.text


def test_more_lags_are_advised_only_as_far_as_the_series_reach(rng):
    a, noise = rng.normal(size=(2, 200, 8))
    log = table(a=a, y=a.cumsum(axis=1) + 0.1 * noise)
    finding = found(fit(log, layout=POOLED, max_lag=4))["effect-continues"]
    assert finding.advice == ({"max_lag": 6},)
    assert "max_lag=6." in finding.text
    assert "unit_effects" not in finding.text


@pytest.mark.parametrize("follows", [True, False])
def test_exits_in_a_short_log_with_shared_shocks_are_blamed_only_on_their_cause(rng, follows):
    (own, luck, noise), shock = rng.normal(size=(3, 300, 16)), rng.normal(size=16)
    leaves = (own if follows else luck) + shock > 2.3
    log = table(a=own + shock, y=own + noise)[(leaves.cumsum(axis=1) == leaves).ravel()]
    result = fit(log, layout=POOLED, max_lag=2, folds=2)
    assert ("exits-follow-action" in found(result)) == follows


def test_advice_that_needs_the_log_corrected_first_is_kept(rng):
    a, y = rng.normal(size=(100, 3)), rng.normal(size=(100, 1)).repeat(3, axis=1)
    y[0, -1] += 3
    assert "final_outcome=True" in found(fit(table(a=a, y=y)))["outcome-repeated"].text
