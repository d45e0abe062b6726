"""`per_action()` beside the regression with store and week effects and lagged prices."""

import numpy as np
import pandas as pd
from chain import LAYOUT, MAX_LAG, SALES_SLOPES, Chain
from harness import settings
from scipy import stats
from scoring import LEVEL, markdown, monte_carlo, performance, scored

import dynmpe

STORES = 60
HORIZONS = {"now": 0, "lasting": MAX_LAG}
WORLDS = {
    "linear": Chain(),
    "holidays": Chain(holidays=True),
    "store levels": Chain(holidays=True, levels=True),
    "bent rule": Chain(holidays=True, levels=True, clearance=True),
    "reacts to sales": Chain(holidays=True, levels=True, reacts=True),
}


def two_way(log):
    """Running sums of the lagged prices' coefficients, with errors clustered by store."""
    import pyfixest

    by_store = log.groupby("store")["log_price"]
    lags = {f"price{lag}": by_store.shift(lag) for lag in range(MAX_LAG + 1)}
    formula = f"log_sales ~ {' + '.join([*lags, *LAYOUT['covariates']])} | store + week"
    data = log.assign(**lags).dropna()
    # pyfixest publishes no covariance matrix, so the sums are made coefficients of their own.
    for name, older in zip(lags, list(lags)[1:], strict=False):
        data[name] -= data[older]
    fit = pyfixest.feols(formula, data, vcov={"CRV1": "store"})
    estimate, error = fit.coef()[list(lags)], fit.se()[list(lags)]
    margin = stats.t.ppf((1 + LEVEL) / 2, STORES - 1) * error
    bounds = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return pd.DataFrame({"estimate": estimate, **bounds})


def once(seed, name):
    log = WORLDS[name].log(STORES, np.random.default_rng([seed, list(WORLDS).index(name)]))
    panel = dynmpe.Panel.from_long(log, **LAYOUT)
    result = dynmpe.estimate(panel, max_lag=MAX_LAG, unit_effects=True, **settings(seed))
    answers = {"dynmpe": result.per_action(), "regression": two_way(log)}
    return [
        scored(name, answer.iloc[lag], SALES_SLOPES[: lag + 1].sum(), bool(result.warnings))
        | {"column": f"{method}, {horizon}"}
        for horizon, lag in HORIZONS.items()
        for method, answer in answers.items()
    ]


def table(bench):
    rows = bench.repeat(once, [(name,) for name in WORLDS])
    figures = performance(rows, ["case", "column"])
    cells = figures.apply("{0.bias:z.3f} / {0.RMSE:.3f} / {0.coverage:.2f}".format, axis=1)
    wide = cells.unstack().loc[list(WORLDS), rows["column"].unique()]
    caption = f"dynmpe warned in {rows['warned'].mean():.0%} of runs."
    return markdown(wide, f"{caption} {monte_carlo(bench.replications)}")
