"""Period and unit effects, on worlds whose answers are known and beside a two-way regression."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

import dynmpe
from dynmpe.kernels import Jump, Shift

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")


def table(**columns):
    unit, week = np.indices(columns["y"].shape)
    columns |= {"unit": unit, "week": week}
    return pd.DataFrame({k: np.broadcast_to(v, unit.shape).ravel() for k, v in columns.items()})


def pool(log, **roles):
    roles = {"action": "a", "outcome": "y", "covariates": ["x"], "pooled": True} | roles
    return dynmpe.Panel.from_long(log, unit="unit", time="week", **roles)


def fit(log, kernel="shift", roles=(), **options):
    options = {"max_lag": 1, "n_jobs": 1, "learner": "linear"} | options
    return dynmpe.estimate(pool(log, **dict(roles)), kernel, **options)


def assert_covers(result, truth, within):
    row = result.per_action().iloc[-1]
    assert row.estimate == pytest.approx(truth, abs=3 * row.std_error)
    assert row.std_error < within


def codes(result):
    return {finding.code for finding in result.findings}


def holidays(units=30, weeks=80, regions=1, seed=0):
    """A busy week raises both the action and the outcome, whose true slope is -1."""
    rng = np.random.default_rng(seed)
    x, own, luck = rng.normal(size=(3, units, weeks))
    region = np.arange(units) % regions
    busy = rng.normal(size=(regions, weeks))[region]
    a = busy + 0.5 * x + own
    return table(a=a, x=x, y=-a + 5 * busy + x + luck, region=region[:, None], busy=busy)


@pytest.mark.parametrize(("units", "weeks"), [(30, 80), (4, 300), (7, 14), (12, 2000)])
def test_a_shared_shock_is_taken_out_by_default(units, weeks):
    result = fit(holidays(units, weeks), max_lag=0)
    assert result.settings["period_effects"] is True
    assert_covers(result, -1, 2.5 / np.sqrt(units * weeks))
    assert "whatever the units of one period share" in " ".join(result.summary().split())


def test_the_slope_is_that_of_a_two_way_regression():
    log = holidays().sample(frac=0.93, random_state=0)
    result = fit(log, max_lag=0, unit_effects=True)
    used = log.set_index(["unit", "week"]).loc[result.scores.index].reset_index()
    inputs = pd.get_dummies(used[["a", "x", "unit", "week"]], columns=["unit", "week"], dtype=float)
    slope = np.linalg.lstsq(inputs, used.y)[0][0]
    assert result.estimate == pytest.approx(slope, abs=0.6 * result.std_error)


def test_without_them_the_log_shows_the_bias_and_the_summary_says_so():
    result = fit(holidays(), period_effects=False)
    assert result.per_action().estimate[0] > 0.5
    assert "shared-shocks" in codes(result)
    assert "not a shock that all units share" in " ".join(result.summary().split())
    harmless = holidays().eval("y = y - 5 * busy")
    assert "shared-shocks" not in codes(fit(harmless, period_effects=False))


def test_each_region_may_have_its_own():
    log = holidays(units=40, regions=4)
    assert fit(log).per_action().estimate[0] > 0
    assert_covers(fit(log, period_effects="region"), -1, 0.05)
    with pytest.raises(dynmpe.DataError, match="regoin"):
        fit(log, period_effects="regoin")
    with pytest.raises(dynmpe.DataError, match="only one unit"):
        fit(log, period_effects="unit")


def test_a_unit_alone_in_its_period_is_counted():
    log = holidays(units=10).query("unit == 0 or week < 75")
    assert fit(log, max_lag=0).settings["rows_unused"]["alone"] == 5


def test_a_staged_panel_has_no_use_for_them():
    with pytest.raises(dynmpe.OptionError, match="pooled=True"):
        fit(holidays(weeks=3), roles={"pooled": False}, period_effects=True)


def test_a_yes_or_no_action_with_weights():
    log = holidays(units=60)
    log["coupon"] = 1 * (log.a > 0.3)
    log = log.eval("y = y + a + 2 * coupon\nshare = 1 + unit % 3")
    roles = {"action": "coupon", "weight": "share"}
    assert_covers(fit(log, Jump(to=1), roles, learner="auto"), 2, 0.15)


def test_a_finite_change_and_its_level():
    log = holidays().eval("y = y + 50")
    curve = dynmpe.estimate_change(pool(log), sizes=[0.3], max_lag=0, learner="linear").tidy()
    assert curve.estimate[0] == pytest.approx(-0.3, abs=3 * curve.std_error[0])
    assert curve.level[0] - curve.estimate[0] == pytest.approx(log.y[log.week > 0].mean())


def test_a_model_of_counts_gets_no_negative_target():
    log = holidays()
    log["y"] = np.random.default_rng(1).poisson(np.exp(1 - 0.2 * log.a + 0.6 * log.busy))
    result = fit(log, outcome_learner=PoissonRegressor(alpha=1e-4), max_lag=0)
    assert_covers(result, -0.2 * log.y.mean(), 0.1)


def test_a_shock_that_multiplies_units_of_unequal_size():
    log, rng = holidays(units=40), np.random.default_rng(2)
    log["a"] = 2 + 0.1 * log.a
    log["y"] = rng.lognormal(3, 1, 40)[log.unit] * (9 - 2 * log.a + log.busy + 0.1 * log.x)
    result = fit(log, Shift(), unit_effects=True, max_lag=0, learner="auto")
    truth = -2 * (log.y / (9 - 2 * log.a + log.busy + 0.1 * log.x)).mean()
    assert_covers(result, truth, 0.3 * abs(truth))


def traits(units, weeks, drift=0.0, feedback=0.0):
    """An unlogged trait drives both. The outcome falls by 2 at once, and by 1.2 for good."""
    rng = np.random.default_rng(0)
    level, slope = rng.normal(size=(2, units, 1))
    x, own, luck = rng.normal(size=(3, units, weeks + 1))
    trait = level + drift * slope * np.linspace(-0.5, 0.5, weeks + 1)
    a = 0.5 * (trait + own) + feedback * np.roll(luck, 1, axis=1)
    y = trait - 2 * a + 0.8 * np.roll(a, 1, axis=1) + 0.5 * luck
    return table(a=a[:, 1:], x=x[:, 1:], y=y[:, 1:])


@pytest.mark.parametrize("weeks", [12, 22])
def test_unit_effects_on_a_short_panel(weeks):
    assert_covers(fit(traits(400, weeks), unit_effects=True, max_lag=3), -1.2, 0.1)


def test_strong_feedback_in_a_short_panel_draws_a_finding():
    rng, (a, luck) = np.random.default_rng(0), np.zeros((2, 1000, 32))
    trait, x = rng.normal(size=(1000, 1)), rng.normal(size=a.shape)
    for t in range(1, 32):
        a[:, t] = 0.5 * (a[:, t - 1] + 2 * luck[:, t - 1] + trait[:, 0] + rng.normal(size=1000))
        luck[:, t] = 0.5 * rng.normal(size=1000)
    y = trait - 2 * a + 0.8 * np.roll(a, 1, axis=1) + luck
    result = fit(table(a=a[:, 20:], x=x[:, 20:], y=y[:, 20:]), unit_effects=True, max_lag=3)
    assert "short-series" in codes(result)


@pytest.mark.parametrize("drift", [0, 3])
def test_a_trend_for_each_unit_is_allowed_for_where_it_matters(drift):
    result = fit(traits(60, 80, drift), unit_effects=True)
    assert result.settings["unit_trends"] == bool(drift)
    assert_covers(result, -1.2, 0.05)


@pytest.mark.parametrize("selection", [0, 0.8])
def test_a_treatment_that_is_adopted_for_good(selection):
    rng = np.random.default_rng(0)
    trait, (x, luck) = rng.normal(size=(400, 1)), rng.normal(size=(2, 400, 24))
    a = 1 * np.maximum.accumulate(rng.random(x.shape) < 0.05 * np.exp(selection * trait), axis=1)
    result = fit(
        table(a=a, x=x, y=trait + a + x + luck), Jump(to=1), unit_effects=True, learner="auto"
    )
    assert ("short-series" in codes(result)) == bool(selection)
    if not selection:
        assert_covers(result, 1, 0.15)


def test_units_that_are_never_treated_are_named_in_the_users_words():
    rng = np.random.default_rng(0)
    x, luck = rng.normal(size=(2, 200, 24))
    a = (rng.random(x.shape) < 0.4) * (np.arange(200) % 2)[:, None]
    result = fit(table(a=a, x=x, y=a + x + luck), Jump(to=1), unit_effects=True, learner="auto")
    assert "In 100 of 200 units, 'a' never changes" in " ".join(result.warnings)
    assert "mean of" not in " ".join(result.warnings)
    assert_covers(result, 1, 0.15)


@pytest.mark.parametrize(("blank", "found"), [("y - 5 * busy < -2", True), ("x > 1", False)])
def test_empty_outcomes_that_follow_the_action(blank, found):
    log = holidays().eval("a = a - 0.5 * x")
    log["y"] = log.y.mask(log.eval(blank))
    assert ("blanks-follow-action" in codes(fit(log))) == found


def brands_in_stores(own_share):
    """Eight brands in eight stores. Each store follows its brand's price, but for its own part."""
    rng = np.random.default_rng(0)
    shared, own = rng.standard_normal((8, 1, 60)), rng.standard_normal((8, 8, 60))
    price = np.sqrt(1 - own_share) * shared + np.sqrt(own_share) * own
    brand, store, week = np.indices(price.shape).reshape(3, -1)
    sales = -2 * price.ravel() + rng.standard_normal(price.size)
    table = pd.DataFrame(
        {"brand": brand, "store": store, "week": week, "a": price.ravel(), "y": sales}
    )
    roles = {"unit": ["brand", "store"], "time": "week", "action": "a", "outcome": "y"}
    return dynmpe.Panel.from_long(table, pooled=True, **roles)


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
@pytest.mark.parametrize(("own_share", "rows_a_draw"), [(0.02, 8 * 0.8), (1.0, 59)])
def test_learners_are_told_which_rows_share_a_price(own_share, rows_a_draw):
    """A cluster is a brand's training stores in one week, or else one store's weeks."""
    sizes = []

    class Watching(dynmpe.learners.Auto):
        def prepare(self, stages):
            sizes.append(len(stages[0]) / len(np.unique(stages[0].cluster)))
            return super().prepare(stages)

    result = dynmpe.estimate(brands_in_stores(own_share), max_lag=0, learner=Watching(), n_jobs=1)
    assert sizes[:5] == pytest.approx([rows_a_draw] * 5, rel=0.15)
    assert result.estimate == pytest.approx(-2, abs=3 * result.std_error)
    assert result.std_error < 1.5 / np.sqrt(7 * 8 * 59)  # that of least squares, and a half
