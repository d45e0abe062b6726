"""What a fit records for its summary, against logs whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import OptionError, Panel
from dynmpe.design.profile import merged
from dynmpe.kernels import Shift
from dynmpe.results.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
ROLES = {"unit": "shop", "time": "week", "action": "price", "outcome": "sales"}


def long(**columns):
    """A long table of (units, weeks) arrays."""
    units, weeks = columns["price"].shape
    dates = pd.date_range("2024-01-01", periods=weeks, freq="7D")
    keys = {"shop": np.repeat(np.arange(units), weeks), "week": np.tile(dates, units)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def fit(log, kernel="shift", layout=(), **options):
    panel = Panel.from_long(log, **ROLES, **dict(layout))
    return dynmpe.estimate(panel, kernel, "linear", folds=2, n_jobs=1, **options)


def words(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize(("weeks", "variance"), [(1, 1), (3, 1), (1, 0.25), (1, 3)])
def test_the_multiple_of_a_covariate_that_erases_a_spurious_effect(rng, weeks, variance):
    """Price does nothing. The hidden factor enters as visits does, with this much variance."""
    visits, hidden, idle, noise, chance = rng.normal(size=(5, 20_000, weeks))
    both = visits + np.sqrt(variance) * hidden
    log = long(visits=visits, idle=idle, price=both + noise, sales=both + chance)
    result = fit(log, layout={"covariates": ["idle", "visits"]}, max_lag=0)
    multiples = result.sensitivity().multiples
    # It is `variance` times as strong as visits in the price, and `in_sales` times in sales given
    # the price: the ratio of their partial R-squared. The one multiple lies between the two.
    in_sales = variance * (1 + variance) / 2
    low, high = sorted((variance, in_sales))
    assert low * 0.93 < multiples["visits"] < high * 1.07
    assert multiples.get("idle", np.inf) > 100
    assert "as strong as visits could erase the effect" in words(result)


def test_a_text_covariate_is_one_yardstick(rng):
    region, hidden = rng.integers(3, size=(2, 20_000, 1))
    noise, chance = rng.normal(size=(2, *region.shape))
    both = (region == 1) * 2.0 + (hidden == 1) * 2.0
    log = long(region=np.array(["a", "b", "c"])[region], price=both + noise, sales=both + chance)
    found = fit(log, layout={"covariates": ["region"]}).sensitivity()
    assert found.multiples == {"region": pytest.approx(1, abs=0.07)}


def test_the_elasticity_of_held_prices_is_that_of_the_resets(rng):
    price = np.zeros((150, 40))
    for week in range(40):
        reset = (rng.random(150) < 0.4) | (week == 0)
        price[:, week] = np.where(reset, rng.normal(0, 0.2, 150), price[:, week - 1])
    log = long(price=price, sales=5 - 2 * price + rng.normal(0, 0.1, price.shape))
    options = {"logarithms": ["price", "sales"], "max_lag": 2, "history": 1}
    result = fit(log, Shift(changes_only=True), {"pooled": True}, **options)
    answer = result.to_dict()["answer"]
    assert answer["same_period_elasticity"]["estimate"] == pytest.approx(-2, abs=0.05)
    assert answer["elasticity"]["estimate"] == pytest.approx(-2, abs=0.05)
    assert "(week 2024-01-01 to 2024-09-30)" in words(result)
    assert "5,550 of 6,000 are used as decisions" in words(result)


def test_the_elasticity_within_a_group_is_of_that_groups_outcome(rng):
    large = np.repeat(rng.random((2000, 1)) < 0.5, 2, axis=1)
    price = rng.normal(10, 1, large.shape)
    sales = np.where(large, 60, 30) - 2 * price + rng.normal(size=large.shape)
    log, kernel = long(large=large, price=price, sales=sales), Shift(relative=True, where="large")
    answer = fit(log, kernel, {"covariates": ["large"]}).to_dict()["answer"]
    assert answer["same_period_elasticity"]["estimate"] == pytest.approx(-20 / 40, abs=0.02)
    assert answer["today"] == pytest.approx(sales.sum(axis=1).mean())


def test_todays_outcome_counts_what_censoring_hid(rng):
    keen = np.repeat(rng.random((4000, 1)) < 0.5, 2, axis=1)
    price = rng.normal(size=keen.shape)
    sales = 10 + 10 * keen - price
    log = long(keen=keen, price=price, sales=sales + rng.normal(size=keen.shape))
    lost = (log["week"] > "2024-01-01") & log["keen"] & (rng.random(len(log)) < 0.6)
    layout = {"covariates": ["keen"], "dropout": "censored"}
    result = fit(log[~lost], layout=layout)
    assert result.to_dict()["answer"]["today"] == pytest.approx(sales.sum(axis=1).mean(), abs=0.2)
    assert f"{lost.sum():,} units dropped out of sight" in words(result)
    assert fit(log[~lost], layout=layout, max_lag=0).to_dict()["answer"]["percent"] is None


@pytest.fixture
def small(rng):
    visits, noise, chance = rng.normal(size=(3, 200, 4))
    return long(visits=visits, price=5 + visits + noise, sales=20 + visits - noise + chance)


def test_what_it_rests_on_is_named_and_saved(small, tmp_path):
    small.to_csv(tmp_path / "shops.csv", index=False)
    layout = {"covariates": ["visits"], "horizon": 3}
    result = fit(tmp_path / "shops.csv", layout=layout, logarithms="price")
    for phrase in (
        "shops.csv: 200 units (one for each shop), 3 periods (week 2024-01-01 to 2024-01-15)",
        "600 of 800 are used; 200 are",
        "Adjusted for: visits; earlier price and sales. Nothing else.",
    ):
        assert phrase in words(result)
    assert tmp_path.name not in words(result)
    result.save(tmp_path / "result")
    loaded = dynmpe.load(tmp_path / "result")
    assert record_of(loaded).profile == record_of(result).profile
    assert (loaded.summary(), loaded.to_dict()) == (result.summary(), result.to_dict())


def test_late_entrants_share_no_period_labels(small):
    log = small[(small["shop"] < 100) | (small["week"] > "2024-01-01")]
    result = fit(log, layout={"late_entry": True, "horizon": 3})
    assert record_of(result).profile.periods == ()


def test_blocks_add_up_to_the_whole(small):
    layout = {"covariates": ["visits"]}
    logs = small, small[small["shop"] < 60], small[small["shop"] >= 60]
    whole, *blocks = (record_of(fit(log, layout=layout)).profile for log in logs)
    together = merged(blocks, [60, 140])
    assert (together.rows, together.rows_used) == (800, 800)
    assert together.today.value == pytest.approx(whole.today.value)
    assert together.today.error == pytest.approx(whole.today.error, rel=0.05)


def test_a_logarithm_must_be_a_column(small):
    with pytest.raises(OptionError, match=r"logarithms= names 'sale'.*'price', 'sales'"):
        fit(small, logarithms=["sale"])
