import numpy as np
import pandas as pd
import pytest

import dynmpe


@pytest.fixture(scope="session")
def normal_log():
    """price = x / 2 + N(0, sd^2) and sales = x + slope price - bend price^2 + N(0, 1), afresh."""

    def draw(units=3000, stages=2, sd=0.5, slope=1.0, bend=0.0, seed=0):
        x, own, luck = np.random.default_rng(seed).standard_normal((3, units * stages))
        price = x / 2 + sd * own
        sales = x + slope * price - bend * price**2 + luck
        keys = {"id": np.repeat(np.arange(units), stages), "week": np.tile(range(stages), units)}
        return pd.DataFrame(keys | {"x": x, "usual": x / 2, "price": price, "sales": sales})

    return draw


@pytest.fixture(scope="session")
def panel_of():
    def build(frame, **roles):
        usual = {"action": "price", "outcome": "sales", "covariates": ["x"]}
        return dynmpe.Panel.from_long(frame, unit="id", time="week", **usual | roles)

    return build


@pytest.fixture(scope="session")
def quiet_plan():
    """`plan` on one core, with its findings left in the result."""

    def plan(*arguments, **options):
        with dynmpe.core.errors.holding_back():
            return dynmpe.plan(*arguments, **{"n_jobs": 1, "folds": 2} | options)

    return plan


@pytest.fixture
def no_fitting(monkeypatch):
    def fit(*_):
        raise AssertionError("fitting began")

    monkeypatch.setattr("dynmpe.runner.run.cross_fit", fit)
