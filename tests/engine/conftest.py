from types import SimpleNamespace

import numpy as np
import pytest

import dynmpe


def draw(units=600, stages=3, seed=0):
    """A world with closed forms: `y_t = x_t + a_t - a_t^2 / 4 + a_(t-1) / 2 + noise`.

    Actions are N(x_t, 1) and covariates N(1, 1), independent of the past.
    """
    rng = np.random.default_rng(seed)
    x = 1 + rng.standard_normal((units, stages))
    a = x + rng.standard_normal((units, stages))
    y = x + a - a**2 / 4 + rng.standard_normal((units, stages))
    y[:, 1:] += a[:, :-1] / 2
    return SimpleNamespace(x=x, a=a, y=y)


def as_panel(data, **options):
    return dynmpe.Panel.from_arrays(
        covariates=data.x[..., None], actions=data.a, outcomes=data.y, **options
    )


@pytest.fixture(scope="session")
def toy():
    return SimpleNamespace(draw=draw, panel=as_panel)
