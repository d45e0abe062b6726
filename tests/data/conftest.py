import numpy as np
import pandas as pd
import pytest

from dynmpe import Panel

ROLES = {"unit": "id", "time": "week", "action": "price", "outcome": "sales"}


@pytest.fixture
def log():
    """Six customers over four weeks, in order."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(10, 16), 4),
            "week": np.tile([1, 2, 3, 4], 6),
            "visits": rng.integers(100, 30_000, 24),
            "price": rng.normal(5, 1, 24).round(2),
            "sales": rng.normal(1_000, 2_000, 24).round(2),
        }
    )


@pytest.fixture(scope="session")
def build():
    def build(frame, **options):
        return Panel.from_long(frame, **ROLES | {"covariates": ["visits"]} | options)

    return build


@pytest.fixture(scope="session")
def assert_same():
    def assert_same(one, other):
        for name, value in vars(one.trajectories).items():
            if isinstance(value, np.ndarray):
                expected = getattr(other.trajectories, name)
                np.testing.assert_allclose(value, expected, rtol=1e-12, err_msg=name, strict=True)

    return assert_same
