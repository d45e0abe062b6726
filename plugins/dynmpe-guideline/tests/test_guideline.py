import numpy as np
import pytest
from dynmpe_guideline import Guideline, Ladder
from scipy.stats import norm

import dynmpe
from dynmpe.simulators import Stress
from dynmpe.testing import check_kernel

PRICES = np.array([1.99, 2.99, 4.99])


@pytest.mark.parametrize(
    ("kernel", "simulator"),
    [
        (Guideline(target=5), None),
        (Guideline(target=5, band=0.3, side="above"), None),
        (Guideline(target="mean_price", band=0.2), "pricing"),
        ("ladder", None),
        (Ladder(direction="down", stages=2), None),
        (Ladder(rungs=("none", "email", "call")), Stress(action="levels")),
    ],
)
def test_conformance(kernel, simulator):
    assert "forward_is_adjoint" in check_kernel(kernel, simulator)


def effect(kernel, action, outcome, rng):
    noisy = outcome + rng.standard_normal(len(action))
    panel = dynmpe.Panel.from_arrays(
        covariates=rng.standard_normal((len(action), 1, 1)),
        actions=action[:, None],
        outcomes=noisy[:, None],
    )
    return dynmpe.estimate(panel, kernel, learner="sieve", n_jobs=1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 2.0),  # E[-a * -2a] for a standard normal action
        ({"side": "above"}, 1.0),
        ({"band": 0.5}, 4 * norm.sf(0.5)),
    ],
)
def test_a_pull_toward_the_best_action_has_its_closed_form(options, expected):
    rng = np.random.default_rng(0)
    action = rng.standard_normal(4000)
    result = effect(Guideline(target=0, **options), action, -(action**2), rng)
    assert abs(result.estimate - expected) < 4 * result.std_error < 0.3 * expected


@pytest.mark.parametrize(("direction", "expected"), [("up", 0.5 + 0.3 * 2), ("down", -0.3 - 0.4)])
def test_one_rung_has_its_closed_form(direction, expected):
    rng = np.random.default_rng(0)
    price = rng.choice(PRICES, 4000, p=[0.5, 0.3, 0.2])
    result = effect(Ladder(direction=direction), price, price, rng)
    assert abs(result.estimate - expected) < 4 * result.std_error < 0.3 * abs(expected)


@pytest.mark.parametrize(
    ("kernel", "action", "message"),
    [
        (Ladder(), "normal", "is continuous"),
        (Ladder(), "levels", "cannot tell the order"),
        (Ladder(rungs=("none", "call", "none")), "levels", "twice"),
        (Ladder(rungs=("none", "visit")), "levels", "never takes the value 'visit'"),
    ],
)
def test_a_ladder_that_does_not_fit_is_refused(kernel, action, message):
    with pytest.raises(ValueError, match=message):
        dynmpe.true_effect(Stress(action=action), kernel)
