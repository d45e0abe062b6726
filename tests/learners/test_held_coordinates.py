"""A nudge to one coordinate of a vector action, which follows the other through a bend."""

import numpy as np
import pytest

import dynmpe
from dynmpe import Panel
from dynmpe.kernels import Diffusion, Shift
from dynmpe.policies import Gaussian

TIES = {
    "rule": lambda rival, x: 1.5 * (rival > 0.3),
    "vee": lambda rival, x: np.abs(rival),
    "product": lambda rival, x: rival * x[..., 1],
}


def log(tie, response=lambda own: 0.5 * own, units=3000):
    rng = np.random.default_rng(0)
    x, (noise, own, error) = rng.normal(size=(units, 1, 3)), rng.normal(size=(3, units, 1))
    rival = 0.5 * x[..., 0] + noise
    own = TIES[tie](rival, x) + 0.5 * own
    return x, own, rival, response(own) + TIES[tie](rival, x) + x[..., 0] + 0.5 * error


def panel_of(x, own, rival, y):
    return Panel.from_arrays(x, np.dstack([own, rival]), y)


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("direction", [(1, 0), (0, 1)])
def test_the_other_coordinate_is_not_credited_to_the_one_that_moves(tie, direction):
    x, own, rival, y = log(tie)
    panel = panel_of(x, own, rival, y) if direction[0] else panel_of(x, rival, own, y)
    result = dynmpe.estimate(panel, Shift(direction), n_jobs=1)
    assert result.estimate == pytest.approx(0.5, abs=3 * result.std_error)
    assert result.std_error == pytest.approx(1 / np.sqrt(3000), rel=0.25)  # the efficiency bound
    assert not result.findings


def test_noise_in_one_coordinate():
    panel = panel_of(*log("rule", lambda own: -(own**2)))
    result = dynmpe.estimate(panel, Diffusion(covariance=[[1, 0], [0, 0]]), n_jobs=1)
    assert result.estimate == pytest.approx(-1, abs=3 * result.std_error)
    assert result.std_error < 0.1


def test_a_finite_change_of_one_coordinate():
    curve = dynmpe.estimate_change(panel_of(*log("rule")), Shift((1, 0)), sizes=[0.3], n_jobs=1)
    row = curve.tidy().iloc[-1]
    assert row["estimate"] == pytest.approx(0.15, abs=3 * row["std_error"])
    assert row["std_error"] < 0.015


def test_a_known_law_of_both_coordinates_still_serves():
    rng = np.random.default_rng(0)
    x, a, error = (
        rng.normal(size=(800, 2, 1)),
        rng.normal(size=(800, 2, 2)),
        rng.normal(size=(800, 2)),
    )
    panel = Panel.from_arrays(x, a, a[..., 0] + np.abs(a[..., 1]) + error)
    result = dynmpe.estimate(panel, Shift((1, 0)), policy=Gaussian(mean=(0, 0), sd=1), n_jobs=1)
    assert result.estimate == pytest.approx(2, abs=3 * result.std_error)
