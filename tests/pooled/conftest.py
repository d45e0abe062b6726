import pandas as pd
import pytest

import dynmpe
from dynmpe.simulators import Retail

ROLES = {"unit": "unit", "time": "time", "action": "log_price", "outcome": "log_sales"}


@pytest.fixture(scope="session")
def stores():
    """A store log. With no inertia its response is -2.5, then 0.5, 0.25, 0.125, ..."""

    def stores(units=60, seed=0, **world):
        return dynmpe.simulate(Retail(**world), units, seed=seed).to_frame()

    return stores


@pytest.fixture(scope="session")
def pool():
    def pool(log: pd.DataFrame, **options):
        roles = ROLES | {"covariates": ["size", "cost", "season"], "pooled": True}
        return dynmpe.Panel.from_long(log, **roles | options)

    return pool
