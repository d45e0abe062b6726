"""Which rows of long series are used, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import DataError, OptionError
from dynmpe.design.windows import Windows
from dynmpe.kernels import Shift


@pytest.fixture(scope="module")
def log(stores):
    return stores(20, horizon=40)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), max_lag=st.integers(0, 4))
def test_a_row_is_used_if_it_has_the_period_before_and_those_after(log, pool, seed, max_lag):
    kept = log.sample(frac=0.85, random_state=seed)
    sales = kept.set_index(["unit", "time"]).log_sales.to_dict()
    whole = [(u, t) for u, t in sales if all((u, t + k) in sales for k in range(-1, max_lag + 1))]
    windows = Windows.of(pool(kept), max_lag, False)
    decisions, account = windows.as_panel(3), windows.account()
    assert decisions.units.tolist() == sorted(whole)
    later = [[sales[u, t + k] for u, t in sorted(whole)] for k in range(1, max_lag + 1)]
    assert decisions.trajectories.later.tolist() == later
    assert account["rows_used"] + sum(account["rows_unused"].values()) == len(kept)


def test_a_week_that_nobody_logged_is_a_gap(log, pool):
    dated = log.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * log.time, "D"))
    account = Windows.of(pool(dated[log.time != 20]), 2, False).account()
    assert account["rows_unused"] == {"no_history": 2 * 20, "no_follow_up": 4 * 20}


def test_empty_cells_are_counted_and_the_logarithm_of_zero_is_refused(log, pool):
    holed = log.assign(log_sales=log.log_sales.mask(log.index == 50))
    assert Windows.of(pool(holed), 0, False).account()["rows_unused"]["empty"] == 1
    with pytest.raises(DataError, match=r"'log_sales' is infinite.*plain values"):
        pool(holed.fillna(-np.inf))


def test_the_order_of_rows_and_the_names_of_units_do_not_matter(log, pool):
    renamed = log.sample(frac=1, random_state=0).eval("store = 50 - unit // 2\nbrand = unit % 2")
    panels = pool(log), pool(renamed, unit=["store", "brand"])
    one, other = (dynmpe.estimate(each, learner="linear", max_lag=4) for each in panels)
    assert one.estimate == pytest.approx(other.estimate, rel=1e-9)
    assert other.by_group("brand").index.tolist() == [0, 1]


@pytest.mark.parametrize("option", [{"dropout": "ended"}, {"horizon": 5}, {"final_outcome": True}])
def test_options_for_stages_are_refused(log, pool, option):
    with pytest.raises(OptionError, match=f"Leave out {next(iter(option))}="):
        pool(log, **option)


def test_what_needs_stages_or_pooling_says_so(log, pool):
    with pytest.raises(OptionError, match="no stages"):
        dynmpe.estimate(pool(log), Shift(stages=[2]))
    with pytest.raises(OptionError, match="staged panel"):
        dynmpe.learn_direction(pool(log))
    with pytest.raises(OptionError, match="pooled=True"):
        dynmpe.estimate(pool(log, pooled=False), unit_effects=True)
