"""The density ratio of a finite nudge, against closed forms and the identity that defines it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import dynmpe
from dynmpe.core.trajectories import Schema
from dynmpe.engine.draws import Stratified
from dynmpe.engine.finite import FiniteNudge
from dynmpe.kernels import Diffusion, Jump, Shift, Step
from dynmpe.policies.discrete import DiscreteLaw
from dynmpe.policies.gaussian import GaussianLaw
from dynmpe.testing import ConformanceError, kernel_checks

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
GRID = np.linspace(-5, 5, 2001)[1:-1]


def history_of(action, levels=None):
    columns = action.reshape(len(action), -1).T
    space = dynmpe.ActionSpace(tuple("ab"[: len(columns)]), np.ones(len(columns)))
    if levels is not None:
        space = space.of_numbers(space.names, space.scale, levels)
    schema = Schema((), (), space, "y")
    empty = np.empty((0, len(action)))
    data = dynmpe.Trajectories.complete(schema, empty[None], empty, columns[None], columns[:1])
    return dynmpe.History(data, 1, np.arange(len(action)))


def ratio(kernel, size, action, mean=0.0):
    shape = action.reshape(len(action), -1).shape
    law = GaussianLaw(np.full(shape, mean), np.ones(shape))
    return 1 + FiniteNudge(kernel, size).forward(history_of(action), action, law)


@quick
@given(st.floats(-1, 1))
def test_shifts_have_their_closed_forms(size):
    assert ratio(Shift(), size, GRID) == pytest.approx(np.exp(size * GRID - size**2 / 2))
    factor, action = 1 + size, GRID[GRID > 0.1]
    exact = norm.pdf(action / factor, 2) / factor / norm.pdf(action, 2)
    assert ratio(Shift(relative=True), size, action, 2) == pytest.approx(exact, rel=1e-4)


def test_added_noise_widens_a_normal_law():
    action = GRID[np.abs(GRID) < 3]
    exact = norm.pdf(action, scale=np.sqrt(1.2)) / norm.pdf(action)
    assert ratio(Diffusion(), 0.2, action) == pytest.approx(exact, rel=1e-3)


def test_a_rotation_of_a_vector_is_a_change_of_variables():
    action, turn = np.random.default_rng(0).normal(size=(200, 2)), np.array([[0, 1], [-1, 0.5]])
    mapping = np.eye(2) + 0.3 * turn + 0.3**2 / 2 * turn @ turn
    origin = action @ np.linalg.inv(mapping)
    exact = norm.pdf(origin).prod(1) / norm.pdf(action).prod(1) / np.linalg.det(mapping)
    assert ratio(Shift(lambda h, a: a @ turn), 0.3, action) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("size", [-0.6, 0.3])
@pytest.mark.parametrize(
    ("kernel", "bounds"),
    [
        (Shift(lambda history, action: np.sin(action)), (-5, 5)),
        (Shift(bounds=(-1, 1.5)), (-1, 1.5)),
        (Shift(bounds=(-1, 1.5), taper=1.2), (-1, 1.5)),
        (Shift() + 0.5 * Shift(relative=True), (-5, 5)),
        (Diffusion(lambda history, action: 1 + np.tanh(action) / 2), (-5, 5)),
    ],
    ids=str,
)
def test_weighting_by_the_ratio_is_nudging(kernel, bounds, size):
    size = size if kernel.reversible else abs(size) / 3
    edges = np.linspace(*bounds, 2001)
    action = np.r_[bounds[0], (edges[1:] + edges[:-1]) / 2, bounds[1]]
    mass = np.diff(norm.cdf(np.r_[-np.inf, edges, np.inf]))

    def waves(at):
        return np.column_stack([np.ones(len(at)), np.sin(at), np.cos(2 * at)])

    nudged = FiniteNudge(kernel, size).transition(history_of(action), action).apply(waves)
    weighted = (mass * ratio(kernel, size, action)) @ waves(action)
    assert weighted == pytest.approx(mass @ nudged, abs=2e-3)


@quick
@given(st.floats(0, 1), st.lists(st.floats(0.05, 1), min_size=4, max_size=4))
def test_a_discrete_ratio_is_a_product_of_matrices(size, odds):
    levels, chances = np.arange(4.0), np.array(odds) / sum(odds)
    up, home = np.eye(4)[[1, 2, 3, 3]], np.eye(4)[[0, 0, 0, 0]]
    first, second = (
        (1 - share) * np.eye(4) + share * m for share, m in ((size, up), (size / 2, home))
    )
    history = history_of(levels, levels)
    nudge, law = (
        FiniteNudge(Step() + Jump(to=0) / 2, size),
        DiscreteLaw(levels, np.tile(chances, (4, 1))),
    )
    assert 1 + nudge.forward(history, levels, law) == pytest.approx(
        chances @ first @ second / chances
    )


def test_stratified_draws_are_ordinary_alone_and_even_together():
    generators = [Stratified((7,), index, 8) for index in range(8)]
    first, second = (np.array([rng.random(4000) for rng in generators]) for _ in range(2))
    assert (np.arange(8) == np.sort((8 * first).astype(int), axis=0).T).all()
    assert first[0] + first[1] == pytest.approx(1)
    cells = np.histogram2d(first[2], second[2], 4, [[0, 1], [0, 1]])[0]
    assert np.abs(cells - 250).max() < 4 * np.sqrt(250)


class Compounding(Shift):
    def finite_stencil(self, history, action, size):
        return dynmpe.Stencil((np.exp(size) * action)[None], np.ones((1, len(action))))


class Unsummed(Shift):
    def finite_stencil(self, history, action, size):
        return dynmpe.Stencil.of(action, [(action + size, np.ones(len(action)))])


@pytest.mark.parametrize(
    ("kernel", "message"),
    [(Compounding(relative=True), "exact at every size"), (Unsummed(), "not probabilities")],
)
def test_a_wrong_finite_stencil_does_not_conform(kernel, message):
    (check,) = [each for each in kernel_checks(kernel) if "finite_stencil" in str(each)]
    with pytest.raises(ConformanceError, match=message):
        check()


def test_a_wrong_stencil_is_named_and_an_own_perturb_is_obeyed(kit):
    class Doubled(Shift):
        def perturb(self, history, action, size, rng):
            return action + size + size**2

    moved = FiniteNudge(Doubled(), 0.5).transition(history_of(GRID), GRID)
    assert moved.points == pytest.approx(GRID[None] + 0.75)
    with pytest.raises(dynmpe.PluginError, match="finite stencil of the kernel Unsummed"):
        dynmpe.estimate_change(kit.draw(200).panel, Unsummed(), [0.1])
