"""Few stores whose prices differ mostly by a logged list price, and otherwise move together."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import Panel

STORES, WEEKS = 30, 300


def chain(seed):
    """Prices follow last week's sales. The elasticity is -2 in the week itself."""
    rng = np.random.default_rng(seed)
    shocks = 0.95 * rng.normal(size=(2, WEEKS, 1)) + 0.3 * rng.normal(size=(2, WEEKS, STORES))
    listed, size = rng.normal(size=(2, STORES))
    markup, lift, weeks = np.zeros(STORES), np.zeros(STORES), []
    for week, (in_price, in_demand) in enumerate(zip(*shocks, strict=True)):
        markup = 0.5 * markup + 0.1 * lift + 0.1 * in_price
        lift = 0.5 * lift - 2 * markup + 0.2 * in_demand
        columns = {"listed": listed, "size": size, "price": listed + markup, "sales": size + lift}
        weeks.append(pd.DataFrame(columns).assign(store=range(STORES), week=week))
    roles = {"unit": "store", "time": "week", "action": "price", "outcome": "sales"}
    return Panel.from_long(pd.concat(weeks), **roles, covariates=["size", "listed"], pooled=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_store_s_list_price_is_not_taken_for_one_long_draw_of_its_price(seed):
    result = dynmpe.estimate(chain(seed), max_lag=0, history=3, n_jobs=1)
    assert result.estimate == pytest.approx(-2, abs=3 * result.std_error)
    # What the stores' own noise allows: 0.06 in sales over 0.03 in price.
    assert result.std_error == pytest.approx(2 / np.sqrt(STORES * WEEKS), rel=0.3)
