"""Each kernel's three forms against one another, and against derivatives done by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dynmpe
from dynmpe import DataError, OptionError
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.policies import Discrete, Gaussian

X = np.linspace(-1, 1, 7)
BOUNDS = (-0.5, 1.0)
MATRIX = [[0.2, 0.8, 0.0], [0.0, 1.0, 0.0], [0.5, 0.25, 0.25]]


def setting(kind):
    """Seven histories, with the law of their action and a smooth test function."""
    x = np.tile(X, 30)
    rng = np.random.default_rng(0)
    actions = {
        "normal": rng.normal(size=len(x)),
        "clipped": rng.normal(size=len(x)).clip(*BOUNDS),
        "vector": rng.normal(size=(len(x), 2)),
        "binary": np.arange(len(x)) % 2,
        "text": np.array(["a", "b", "c"])[np.arange(len(x)) % 3],
    }[kind]
    policy = {
        "normal": Gaussian(lambda h: 0.5 * h["x1"], lambda h: 0.8 + 0.2 * h["x1"]),
        "clipped": Gaussian(lambda h: 0.5 * h["x1"], 0.8, BOUNDS),
        "vector": Gaussian(lambda h: np.outer(h["x1"], [0.5, -1]), [0.7, 1.1]),
        "binary": Discrete(lambda h: 0.4 + 0.3 * h["x1"]),
        "text": Discrete({"a": 0.2, "b": 0.3, "c": 0.5}),
    }[kind]
    panel = dynmpe.Panel.from_arrays(
        covariates=x[:, None, None], actions=actions[:, None], outcomes=x[:, None] ** 2
    )
    history = dynmpe.History(panel.trajectories, 1, np.arange(len(X)))
    return history, policy.bind(panel.trajectories, panel.column)(history)


def f(action, x=X):
    if action.ndim == 2:
        return np.sin(action[:, 0] + x) * action[:, 1] + 0.3 * action[:, 1] ** 2
    return np.sin(action + x) + 0.3 * action**2


CASES = [
    ("normal", Shift()),
    ("normal", Shift(relative=True)),
    ("normal", Shift("x1", where="x1 > -0.5")),
    ("normal", Shift(lambda h, a: h["x1"] - np.sin(a / 2))),
    ("clipped", Shift(bounds=BOUNDS)),
    ("clipped", Shift(relative=True, bounds=BOUNDS)),
    ("vector", Shift((1, -2))),
    ("normal", Diffusion(0.7)),
    ("normal", Diffusion(lambda h, a: 1 + 0.5 * np.cos(a / 2 + h["x1"]))),
    ("vector", Diffusion([[1, 0.6], [0.6, 2]])),
    ("normal", 2 * Shift() + Diffusion() / 2),
    ("binary", Jump(to=1)),
    ("binary", Jump(to=lambda h: (h["x1"] > 0).astype(int))),
    ("text", Jump(to="b")),
    ("text", Jump(MATRIX)),
    ("text", Jump({"a": {"c": 1}})),
]


@pytest.mark.parametrize(("kind", "kernel"), CASES, ids=str)
class TestEveryKernel:
    def test_forward_is_adjoint_to_backward(self, kind, kernel):
        history, law = setting(kind)
        step, weighted, differentiated = 1e-3 * history.space.scale, 0, 0
        for action, mass in zip(*law.quadrature(), strict=True):
            weighted += mass * kernel.forward(history, action, law) * f(action)
            differentiated += mass * kernel.backward(history, action, step).apply(f)
        assert np.abs(differentiated).max() > 0.05
        np.testing.assert_allclose(weighted, differentiated, atol=1e-4)

    def test_constants_have_no_effect(self, kind, kernel):
        history, law = setting(kind)
        for action in law.quadrature()[0]:
            stencil = kernel.backward(history, action, 1e-3 * history.space.scale)
            np.testing.assert_allclose(stencil.apply(lambda a: np.ones(len(a))), 0, atol=1e-8)

    def test_perturb_follows_backward(self, kind, kernel):
        history, law = setting(kind)
        points, copies, size = law.quadrature()[0], 20_000, 0.02
        action = (
            points[len(points) // 2 if kind != "binary" else 0] if kind != "text" else points[0]
        )
        rate = kernel.backward(history, action, 1e-3 * history.space.scale).apply(f)
        rows = np.repeat(np.arange(len(X)), copies)
        moved = kernel.perturb(history.take(rows), action[rows], size, np.random.default_rng(1))
        change = ((f(moved, X[rows]) - f(action)[rows]) / size).reshape(len(X), copies)
        # Four Monte Carlo errors, and the second-order term of a finite step.
        allowed = 4 * change.std(axis=1) / np.sqrt(copies) + 3 * size * (1 + np.abs(rate))
        assert (np.abs(change.mean(axis=1) - rate) < allowed).all()


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(-3, 3), st.floats(0, 3), st.floats(-2, 2))
def test_stencils_give_the_derivatives(drift, variance, at):
    history, _ = setting("normal")
    action = np.full(len(X), at)
    stencil = (Shift(drift) + Diffusion(variance)).backward(history, action, np.array([1e-3]))
    slope, curvature = np.cos(at + X) + 0.6 * at, 0.6 - np.sin(at + X)
    np.testing.assert_allclose(
        stencil.apply(f), drift * slope + variance * curvature / 2, atol=1e-5
    )


def test_weights_at_atoms_are_the_papers():
    history, law = setting("clipped")
    mean, kernel = 0.5 * X, Shift(bounds=BOUNDS)
    low, high = ((bound - mean) / 0.8 for bound in BOUNDS)
    expected = {
        BOUNDS[0]: -stats.norm.pdf(low) / (0.8 * stats.norm.cdf(low)),
        0.2: (0.2 - mean) / 0.8**2,
        BOUNDS[1]: stats.norm.pdf(high) / (0.8 * stats.norm.sf(high)),
    }
    for action, weight in expected.items():
        found = kernel.forward(history, np.full(len(X), action), law)
        np.testing.assert_allclose(found, weight, atol=1e-6)


def test_a_taper_fades_to_zero_at_both_edges():
    history, _ = setting("normal")
    action = np.array([0, 0.1, 0.2, 0.5, 0.8, 0.9, 1])
    stencil = Shift(bounds=(0, 1), taper=0.2).backward(history, action, np.array([1e-3]))
    np.testing.assert_allclose(stencil.apply(lambda a: a), [0, 0.5, 1, 1, 1, 0.5, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "active"),
    [
        ({"stages": [2]}, X > 9),
        ({"stages": 1}, X < 9),
        ({"where": "0 < x1 < 0.9 or x1 == -1"}, (X > 0) & (X < 0.9) | (X == -1)),
        ({"where": "not `x1` in [1, -1]"}, np.abs(X) < 1),
        ({"where": lambda history: history["x1"] < 0}, X < 0),
    ],
)
def test_where_and_stages_pick_units(options, active):
    history, _ = setting("normal")
    moved = Shift(**options).perturb(history, np.zeros(len(X)), 1.0, np.random.default_rng(0))
    np.testing.assert_array_equal(moved, active)


def test_a_frame_names_the_rows_of_a_matrix():
    history, law = setting("text")
    frame = pd.DataFrame(MATRIX, list("abc"), list("abc")).iloc[::-1, ::-1]
    weights = (Jump(given).forward(history, np.zeros(len(X)), law) for given in (frame, MATRIX))
    np.testing.assert_allclose(*weights)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Shift(size=1), "unknown option 'size'"),
        (lambda: Shift(bounds=(2, 1)), "low < high"),
        (lambda: Shift(taper=1), "taper needs bounds"),
        (lambda: Shift(stages=[0]), "stages"),
        (lambda: Shift(where=lambda h, a: a > 0), "history alone"),
        (lambda: Diffusion(-1), "covariance"),
        (lambda: Diffusion([[1, 2], [2, 1]]), "semi-definite"),
        (lambda: Jump(), "either to="),
        (lambda: Jump([[0.5, 0.2], [0, 1]]), "sum to 1"),
    ],
)
def test_bad_options_are_named(build, message):
    with pytest.raises(OptionError, match=message):
        build()


def test_conditions_are_parsed_and_never_run():
    history, _ = setting("normal")
    with pytest.raises(OptionError, match="Cannot read"):
        Shift(where="print(x1)").backward(history, X, np.array([1e-3]))
    with pytest.raises(DataError, match="'age' is not a covariate"):
        Shift(where="age > 3").backward(history, X, np.array([1e-3]))
