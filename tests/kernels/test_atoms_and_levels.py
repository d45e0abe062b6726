"""Held actions, zeros and counts, against closed forms."""

import numpy as np
import pytest

import dynmpe
from dynmpe.kernels import Jump, Shift, Step
from dynmpe.learners.propensity import LevelLaw
from dynmpe.testing import check_kernel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_effect(x, a, y, kernel, truth, precision, **options):
    result = dynmpe.estimate(dynmpe.Panel.from_arrays(x[..., None], a, y), kernel, **options)
    assert result.estimate == pytest.approx(truth, abs=3 * result.std_error)
    assert result.std_error < precision
    assert not result.findings


@pytest.mark.parametrize("learner", ["auto", "linear"])
def test_the_first_action_and_each_reset_are_nudged(rng, learner):
    x, a, error = rng.normal(size=(3, 1500, 3))
    a += 0.5 * x
    for t in (1, 2):
        a[:, t] = np.where(rng.random(1500) < 0.3, a[:, t], a[:, t - 1])
    # Whenever it was set, the price in force has been moved once.
    assert_effect(x, a, x - a + error, Shift(changes_only=True), -3, 0.15, learner=learner)


def test_a_relative_shift_leaves_zeros_alone(rng):
    x, error = rng.normal(size=(2, 3000, 1))
    a = (rng.random(x.shape) < 0.4) * rng.gamma(6, 0.25, x.shape)
    assert_effect(x, a, x + a + 2 * (a > 0) + error, Shift(relative=True), 0.4 * 1.5, 0.05)


def test_a_step_down_stays_at_zero(rng):
    x, error = rng.normal(size=(2, 2000, 1))
    a = rng.poisson(1.0, x.shape)
    assert_effect(x, a, x + a + error, Step(by=-1), np.exp(-1) - 1, 0.05)


def test_a_step_along_a_count_with_many_levels(rng):
    x, error = rng.normal(size=(2, 3000, 1))
    a = rng.poisson(60 + 3 * x)
    assert len(np.unique(a)) > 50
    assert_effect(x, a, x + 0.5 * a + error, Step(), 0.5, 0.02)


def test_a_step_follows_uneven_price_points(rng):
    x, error = rng.normal(size=(2, 3000, 1))
    a = rng.choice([1.99, 2.49, 4.99], x.shape)
    assert_effect(x, a, x + a + error, Step(), (0.5 + 2.5) / 3, 0.05)


def test_where_reads_a_discrete_action(rng):
    x, error = rng.normal(size=(2, 3000, 1))
    a = rng.integers(0, 4, x.shape)
    assert_effect(x, a, a**2 + error, Step(by=-1, where="action >= 2"), -(3 + 5) / 4, 0.06)
    assert_effect(x, a, a**2 + error, Jump(to=0, where="action == 3"), -9 / 4, 0.1)


@pytest.mark.parametrize("kernel", [Step(), Step(by=-2), Shift(changes_only=True)])
def test_conformance(kernel):
    assert "forward_is_adjoint" in check_kernel(kernel)


@pytest.mark.parametrize("by", [1, -2])
@pytest.mark.parametrize("where", [None, "action >= 2"])
def test_a_step_has_the_weights_of_the_same_jump_written_as_a_matrix(by, where):
    rng = np.random.default_rng(0)
    a, x = rng.integers(5, size=(200, 1)), rng.standard_normal((200, 1, 1))
    data = dynmpe.Panel.from_arrays(covariates=x, actions=a, outcomes=a + x[..., 0]).trajectories
    history, action = dynmpe.History(data, 1, np.arange(200)), data.action(1, np.arange(200))
    law = LevelLaw(np.arange(5.0), np.log(rng.dirichlet(np.ones(5), 200).T))
    matrix = {level: {level + by: 1.0} for level in range(5) if 0 <= level + by < 5}
    expected = Jump(matrix=matrix, where=where).forward(history, action, law)
    assert Step(by=by, where=where).forward(history, action, law) == pytest.approx(expected)
    assert expected.any()


def test_a_rare_level_that_few_steps_reach_at_some_stages_is_no_doubt():
    """Level 1 gets a tenth of the steps, nearly all at the first stage, where it is common."""
    rng = np.random.default_rng(0)
    a, x = rng.integers(3, 9, size=(300, 6)), rng.standard_normal((300, 6, 1))
    a[:, 0], a[0, 1:] = rng.binomial(1, 0.04, 300), 0
    a[:100, 0] = rng.integers(2, 9, size=100)
    panel = dynmpe.Panel.from_arrays(covariates=x, actions=a, outcomes=a + x[..., 0])
    assert "level-rare" not in [each.code for each in dynmpe.estimate(panel, Step()).findings]
