import subprocess
import sys

import numpy as np
import pytest

import dynmpe
from dynmpe.learners import Neural
from dynmpe.simulators import HiddenRegime
from dynmpe.testing import check_learner

torch = pytest.importorskip("torch")

QUICK = Neural(max_steps=10, width=8)


@pytest.fixture(scope="module")
def panel():
    return dynmpe.simulate(HiddenRegime(horizon=2, covariates=2), 400)


def test_conforms():
    assert "weights_balance" in check_learner(QUICK)


@pytest.mark.filterwarnings("ignore:The weights fail the balance check")  # the linear ones do
def test_recovers_the_effect_where_a_linear_fit_is_far_off():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 3, 3))
    bend = np.sin(2 * x[..., 0]) + 0.7 * x[..., 1] * x[..., 2]
    action = bend + rng.standard_normal((2000, 3))
    outcome = (
        bend + action + 0.5 * (action.cumsum(axis=1) - action) + rng.standard_normal((2000, 3))
    )
    panel = dynmpe.Panel.from_arrays(covariates=x, actions=action, outcomes=outcome)
    neural, linear = (
        dynmpe.estimate(panel, learner=name, folds=3, n_jobs=1) for name in ("neural", "linear")
    )
    truth = 3 + 0.5 * (2 + 1)
    assert abs(neural.estimate - truth) < 3 * neural.std_error
    assert abs(linear.estimate - truth) > 6 * linear.std_error


def test_leaves_torch_as_it_found_it_and_ignores_its_settings(panel):
    threads, answers = torch.get_num_threads(), []
    try:
        for count, gradients in ((1, True), (2, False)):
            torch.set_num_threads(count)
            state = torch.random.get_rng_state()
            with torch.set_grad_enabled(gradients):
                answers.append(dynmpe.estimate(panel, learner=QUICK, folds=2, n_jobs=1).estimate)
            assert torch.get_num_threads() == count
            assert torch.equal(torch.random.get_rng_state(), state)
    finally:
        torch.set_num_threads(threads)
    assert answers[0] == answers[1]


def test_without_torch_it_says_what_to_install(panel, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(dynmpe.OptionError, match=r'pip install "dynmpe\[torch\]"'):
        dynmpe.estimate(panel, learner="neural", n_jobs=1)


@pytest.mark.parametrize("device", ["abacus", "cuda:99"])
def test_a_missing_device_is_named(panel, device):
    with pytest.raises(dynmpe.OptionError, match=f"device='{device}'"):
        dynmpe.estimate(panel, learner=Neural(device=device), n_jobs=1)


def test_listing_learners_loads_no_heavy_package():
    code = (
        "import sys; from dynmpe.core.registry import registry; "
        "registry().create('learner', 'neural'); print({'torch', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
