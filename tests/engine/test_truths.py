"""Estimates against closed forms."""

import numpy as np
import pytest
from scipy.special import expit

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.policies import Discrete, Gaussian

LEARNERS = ["auto", "sieve"]


def holds(effect, truth, precision):
    """Within 3.5 standard errors, which are small enough to tell a wrong answer."""
    assert np.all(effect.std_error < precision)
    assert np.all(np.abs(effect.estimate - truth) < 3.5 * effect.std_error)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(
    ("kernel", "truth"),
    [
        (Shift(), 0.5 * 2 + 0.5),  # E(1 - a/2) now, and 1/2 one stage later
        (Shift(relative=True), 2 * (1 - 3 / 2) + 0.5),  # E a = 1 and E a^2 = 3
        (Shift("x1", stages=[2]), 1 - 2 / 2),
        (Shift(where="x1 > 1"), 2 * (0.25 - 0.5 / np.sqrt(2 * np.pi)) + 0.25),
        (Diffusion(2), 2 * -0.5),
        (Shift() - 2 * Diffusion(), 1.5 + 1),
    ],
    ids=str,
)
def test_continuous_actions(toy, learner, kernel, truth):
    panel = toy.panel(toy.draw(4000, stages=2))
    holds(dynmpe.estimate(panel, kernel, learner), truth, 0.1)


@pytest.mark.parametrize("learner", [*LEARNERS, "linear"])
def test_text_levels(learner):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 2))
    code = np.where(rng.random(x.shape) < expit(x), 0, rng.integers(1, 3, x.shape))
    y = x + np.array([0.0, 2.0, -1.0])[code] + rng.standard_normal(x.shape)
    labels = np.array(["basic", "gold", "trial"])[code]
    panel = dynmpe.Panel.from_arrays(covariates=x[..., None], actions=labels, outcomes=y)
    holds(dynmpe.estimate(panel, Jump(to="gold"), learner), 2 * (2 - 0.25), 0.1)
    holds(dynmpe.estimate(panel, Jump({"trial": {"basic": 1}}), learner), 2 * 0.25, 0.05)


@pytest.mark.parametrize("learner", LEARNERS)
def test_vector_actions(learner):
    rng = np.random.default_rng(0)
    x, first = rng.standard_normal((2, 4000, 2))
    first += 1 + x
    second = 0.6 * first - x + rng.standard_normal(x.shape)
    y = x + first - 2 * second + 0.5 * first * second + rng.standard_normal(x.shape)
    actions = np.stack([first, second], axis=-1)
    panel = dynmpe.Panel.from_arrays(covariates=x[..., None], actions=actions, outcomes=y)
    holds(dynmpe.estimate(panel, Shift((1, 0)), learner), 2 * (1 + 0.5 * 0.6), 0.12)
    holds(dynmpe.estimate(panel, Diffusion([[1, 0.8], [0.8, 1]]), learner), 2 * 0.5 * 0.8, 0.12)


@pytest.mark.parametrize("learner", LEARNERS)
def test_atoms_at_bounds_stay_put(learner):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 1))
    a = (0.6 * x + 0.8 * rng.standard_normal(x.shape)).clip(0, None)
    y = x + 2 * a + rng.standard_normal(x.shape)
    panel = dynmpe.Panel.from_arrays(covariates=x[..., None], actions=a, outcomes=y)
    holds(dynmpe.estimate(panel, Shift(bounds=(0, None)), learner), 2 * 0.5, 0.05)


def test_a_panel_with_no_covariates(toy):
    data = toy.draw(3000, stages=1)
    y = 2 * data.a + np.random.default_rng(1).standard_normal(data.a.shape)
    holds(dynmpe.estimate(dynmpe.Panel.from_arrays(actions=data.a, outcomes=y)), 2, 0.03)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("lags", [1, 2, 9])
def test_lags_are_resolved_and_add_up(toy, lags, known):
    data = toy.draw(4000)
    options = {"discount": 0.8, "policy": Gaussian(data.x, 1) if known else None}
    result = dynmpe.estimate(toy.panel(data), lags=lags, **options)
    table = result.by_lag()
    truth = [0.5 * (1 + 0.8 + 0.64), 0.5 * (0.8 + 0.64), 0][: len(table)]
    holds(table, truth, 0.1)
    assert len(table) == min(lags + 1, 3)
    assert table["estimate"].sum() == pytest.approx(result.estimate)
    plain = dynmpe.estimate(toy.panel(data), **options)
    assert result.estimate == pytest.approx(plain.estimate, abs=0.1 * plain.std_error)


@pytest.mark.parametrize("known", [False, True])
def test_max_lag_changes_the_target_and_lowers_the_variance(toy, known):
    data = toy.draw(2000, stages=6)
    options = {"learner": "sieve", "policy": Gaussian(data.x, 1) if known else None}
    now, soon, whole = (
        dynmpe.estimate(toy.panel(data), max_lag=lag, **options) for lag in (0, 1, None)
    )
    holds(now, 6 * 0.5, 0.1)
    holds(soon, 6 * 0.5 + 5 * 0.5, 0.15)
    assert now.std_error < soon.std_error < whole.std_error


def test_a_known_policy_beats_the_plain_oracle():
    world = dynmpe.simulators.HiddenRegime(horizon=5)
    log = world.simulate(3000, np.random.default_rng(0))
    panel = dynmpe.Panel.from_trajectories(log.trajectories())
    result = dynmpe.estimate(panel, discount=0.99, policy=log.policy)
    holds(result, dynmpe.true_effect(world, discount=0.99, units=50_000).estimate, 0.2)
    assert result.std_error < 0.93 * result.tidy().loc["ASRW (oracle)", "std_error"]
    assert not result.warnings


def test_a_known_discrete_policy():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3000, 2))
    a = rng.random(x.shape) < expit(x)
    y = np.sign(x) + 2 * a + rng.standard_normal(x.shape)
    panel = dynmpe.Panel.from_arrays(covariates=x[..., None], actions=a, outcomes=y)
    holds(dynmpe.estimate(panel, Jump(to=1), "linear", policy=Discrete(expit(x))), 2, 0.1)
