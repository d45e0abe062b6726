import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def stores():
    """Makes a log whose sales have a price elasticity of -2, with traits and shocks in both."""

    def make(units=30, weeks=40, seed=0):
        rng = np.random.default_rng(seed)
        trait, shock = rng.normal(size=(units, 1)), rng.normal(size=weeks)
        x, noise, luck = rng.normal(size=(3, units, weeks))
        log_price = 1 + 0.05 * (trait + shock + x) + 0.1 * noise
        log_sales = 6 + 0.2 * (trait + shock) + 0.1 * x - 2 * log_price + 0.1 * luck
        store, week = np.indices((units, weeks))
        columns = {"x": x, "price": np.exp(log_price), "sales": np.exp(log_sales)}
        columns = {"store": store, "week": week + 1, **columns}
        return pd.DataFrame({name: each.ravel() for name, each in columns.items()}).round(6)

    return make
