"""A chain of stores whose sales are linear in price, under pricing rules of several kinds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SALES_SLOPES = np.array([-2.0, 0.5, 0.25, 0.0])  # in the log price of 0 to 3 weeks before
MAX_LAG = len(SALES_SLOPES) - 1
INERTIA = 0.5
LAYOUT = {
    "unit": "store",
    "time": "week",
    "action": "log_price",
    "outcome": "log_sales",
    "covariates": ["cost", "stock"],
    "pooled": True,
}
_WEEKS, _BURN_IN = 104, 20


@dataclass(frozen=True)
class Chain:
    """Each option adds one thing that moves both prices and sales.

    Attributes:
        holidays: In one week of eight, unlogged, all stores charge more and sell more.
        levels: Stores with a richer clientele, unlogged, charge more and sell more.
        clearance: Prices are cut where stock is far from its norm, and such weeks sell less.
        reacts: Prices follow last week's sales, whose shocks last.
    """

    holidays: bool = False
    levels: bool = False
    clearance: bool = False
    reacts: bool = False

    def log(self, stores, rng):
        clientele = self.levels * rng.standard_normal(stores)
        prices = np.zeros((MAX_LAG + 1, stores))  # the latest first
        demand, sales, weeks = np.zeros(stores), np.zeros(stores), []
        for week in range(-_BURN_IN, _WEEKS):
            cost, stock, whim, taste, luck = rng.standard_normal((5, stores))
            holiday = self.holidays * (rng.random() < 1 / 8) * rng.uniform(0.5, 1.5)
            off_norm = self.clearance * np.maximum(np.abs(stock) - 0.5, 0)
            price = INERTIA * prices[0] + 0.04 * cost + 0.1 * whim + 0.1 * self.reacts * sales
            price += 0.15 * holiday + 0.05 * clientele - 0.12 * off_norm
            prices = np.vstack([price, prices[:-1]])
            demand = 0.7 * demand + 0.12 * taste
            sales = SALES_SLOPES @ prices + 0.05 * cost + 0.05 * stock + demand + 0.1 * luck
            sales += 0.8 * holiday + 0.5 * clientele - 0.3 * off_norm
            row = {"log_price": price, "log_sales": sales, "cost": cost, "stock": stock}
            weeks.append(pd.DataFrame({"store": np.arange(stores), "week": week, **row}))
        return pd.concat(weeks[_BURN_IN:], ignore_index=True)
