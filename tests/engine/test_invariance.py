"""What must not change the answer."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe.kernels import Diffusion
from dynmpe.simulators import Stress

quick = settings(derandomize=True, max_examples=4, deadline=None)
factors = st.floats(1e-4, 1e4)
COVARIATES = [f"x{j}" for j in range(1, 6)]


def run(table, kernel="shift", panel=(), **options):
    columns = {"unit": "unit", "time": "time", "action": "action", "outcome": "outcome"}
    built = dynmpe.Panel.from_long(table, covariates=COVARIATES, **columns, **dict(panel))
    result = dynmpe.estimate(built, kernel, **{"folds": 2, "n_jobs": 1, **options})
    return np.array([result.estimate, result.std_error])


@pytest.fixture(scope="module")
def table():
    return dynmpe.simulate(Stress(confounding="kinks", horizon=2), 700, seed=0).to_frame()


@pytest.fixture(scope="module")
def answer(table):
    return run(table)


@quick
@given(seed=st.integers(0, 1000))
def test_row_order_and_unit_labels(table, answer, seed):
    names = np.random.default_rng(seed).permutation(700)
    codes = table["unit"].rank(method="dense").astype(int) - 1
    renamed = table.assign(unit=[f"u{names[code]}" for code in codes])
    np.testing.assert_allclose(run(renamed.sample(frac=1, random_state=seed)), answer, rtol=1e-9)


@quick
@given(factor=factors, offset=st.floats(-100, 100))
def test_units_of_covariates(table, answer, factor, offset):
    rescaled = table.assign(x1=factor * (table["x1"] + offset), x4=table["x4"] / factor)
    np.testing.assert_allclose(run(rescaled), answer, rtol=1e-5)


@quick
@given(factor=factors)
def test_scale_of_the_outcome(table, answer, factor):
    scaled = table.assign(outcome=factor * table["outcome"])
    np.testing.assert_allclose(run(scaled), factor * answer, rtol=1e-5)


@quick
@given(factor=factors)
def test_scale_of_the_action(table, answer, factor):
    scaled = table.assign(action=factor * table["action"])
    np.testing.assert_allclose(run(scaled), answer / factor, rtol=1e-5)


def test_a_diffusion_scales_with_the_square_of_the_action(table):
    scaled = table.assign(action=1000 * table["action"])
    np.testing.assert_allclose(run(scaled, Diffusion(1e6)), run(table, Diffusion()), rtol=1e-5)


def test_scale_of_weights_and_labels_of_clusters(table):
    table = table.assign(w=1 + table["unit"] % 3, store=table["unit"] % 70)
    other = table.assign(w=table["w"] / 7e3, store=-table["store"])
    panel = {"weight": "w", "cluster": "store"}
    np.testing.assert_allclose(run(other, panel=panel), run(table, panel=panel), rtol=1e-5)


def test_the_seed_fixes_everything_whatever_the_workers(table, answer):
    np.testing.assert_array_equal(run(table, n_jobs=2), answer)
    assert run(table, seed=1)[0] != answer[0]


def test_a_learner_defined_on_the_spot_runs_in_worker_processes(table):
    class Local:
        def fit_outcome(self, rows):
            return dynmpe.learners.Linear().fit_outcome(rows)

    np.testing.assert_array_equal(*(run(table, learner=Local(), n_jobs=jobs) for jobs in (1, 2)))


def test_no_input_is_modified(toy):
    data = toy.draw()
    kept, panel = copy.deepcopy(data), toy.panel(data)
    before = copy.deepcopy(panel.trajectories)
    dynmpe.estimate(panel, policy=dynmpe.policies.Gaussian(data.x, 1))
    dynmpe.estimate(panel)
    for name in "xay":
        np.testing.assert_array_equal(getattr(data, name), getattr(kept, name))
    for name in ("covariates", "actions", "outcomes", "weights", "positions"):
        np.testing.assert_array_equal(getattr(panel.trajectories, name), getattr(before, name))
