import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import dynmpe
from dynmpe.learners import Neural
from dynmpe.learners.neural.network import Problem, train
from dynmpe.simulators import HiddenRegime
from dynmpe.testing import check_learner
from dynmpe.workers.parallel import Workers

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


@pytest.mark.parametrize("mode", [torch.inference_mode, lambda: torch.autocast("cpu")])
def test_the_callers_mode_does_not_change_the_training(mode):
    rng = np.random.default_rng(0)
    x, nothing = rng.standard_normal((400, 1)), np.empty((400, 1, 0))
    problem = Problem(x, nothing, np.ones((400, 1)), np.sin(x)[:, None])

    def trained():
        return train(problem, problem, Neural(max_steps=50, width=8), np.random.default_rng(0))

    plain = trained()
    with mode():
        assert np.array_equal(trained()(x), plain(x))
    assert np.corrcoef(plain(x)[:, 0], np.sin(x[:, 0]))[0, 1] > 0.9


def test_torch_has_one_thread_in_tasks_and_its_own_number_elsewhere(panel):
    def limits(*_):
        torch.get_num_threads()  # a thread's first use sets them
        lines = torch.__config__.parallel_info().splitlines()
        return {int(line.split()[-1]) for line in lines if "get_max_threads" in line}

    def in_a_new_thread(*_):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(limits).result()

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        own = limits()
        for workers in (Workers(1), Workers(2, threads=True, small=True)):
            assert list(workers.map(limits, None, range(2), "")) == [{1}, {1}]
        assert list(Workers(1).map(in_a_new_thread, None, [0], "")) == [own]
        dynmpe.estimate(panel, learner=QUICK, folds=2, n_jobs=1)
        assert limits() == in_a_new_thread() == own
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


def test_a_thread_that_has_not_used_torch_keeps_its_openmp_limit():
    def limits_after_a_job():
        openmp = ThreadpoolController().select(user_api="openmp")
        openmp.limit(limits=37)
        list(Workers(1).map(max, 1, [2], ""))
        return {library["num_threads"] for library in openmp.info()}

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(limits_after_a_job).result() == {37}


def test_without_torch_it_says_what_to_install(panel, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(dynmpe.OptionError, match="pip install torch "):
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
