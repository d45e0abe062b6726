from types import SimpleNamespace

import numpy as np
import pytest

import dynmpe


def draw(units=1000, stages=3, seed=0):
    """`y_t = x_t + a_t - a_t^2 / 4 + a_(t-1) / 2 + noise`, with N(x_t, 1) actions."""
    rng = np.random.default_rng(seed)
    x = 1 + rng.standard_normal((units, stages))
    a = x + rng.standard_normal((units, stages))
    y = x + a - a**2 / 4 + rng.standard_normal((units, stages))
    y[:, 1:] += a[:, :-1] / 2
    panel = dynmpe.Panel.from_arrays(x[..., None], a, y)
    return SimpleNamespace(x=x, a=a, y=y, panel=panel)


def shifted(size, stages=3, discount=1.0):
    """The true change in that world, whose covariates are N(1, 1) whatever the past."""
    factors = discount ** np.arange(stages)
    return factors.sum() * (size / 2 - size**2 / 4) + factors[1:].sum() * size / 2


def simulated(world, kernel, size, discount=1.0, units=100_000):
    """A simulator's true change and level, with the kernel's own `perturb`."""

    def total(nudge):
        log = world.simulate(units, np.random.default_rng(1), nudge)
        return np.average(log.welfare(discount), weights=log.weight)

    rng = np.random.default_rng(2)
    level = total(lambda history, action: kernel.perturb(history, action, size, rng))
    return level - total(None), level


class OnlyPerturb:
    """A kernel with the three required methods, and no optional member."""

    def __init__(self, kernel):
        self.backward, self.forward, self.perturb = kernel.backward, kernel.forward, kernel.perturb


@pytest.fixture(scope="session")
def kit():
    return SimpleNamespace(draw=draw, shifted=shifted, simulated=simulated, bare=OnlyPerturb)
