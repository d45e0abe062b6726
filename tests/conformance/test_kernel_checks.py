import threading

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.simulators import Stress
from dynmpe.testing import ConformanceError, check_kernel, kernel_checks

GOOD = [
    "shift",
    "diffusion",
    Shift(relative=True),
    Shift("x2", where="x1 > 0", stages=[2, 15]),
    Shift(lambda history, action: np.clip(5 - action, -0.4, 0.2)),
    Shift(bounds=(400, 700)),
    Shift(bounds=(0, None), relative=True),
    Shift(bounds=(0, 1), taper=0.2),
    Shift((1, -2), bounds=((0, 1), (3, 2))),
    Shift((1, 0, 2)),
    Diffusion(lambda history, action: action**2),
    Diffusion(((1, 0.5), (0.5, 2))),
    Jump(to=1),
    Jump(to=9.99),
    Jump(to="call"),
    Jump([[0.2, 0.8], [0.001, 0.999]]),
    Jump({"low": {"mid": 0.5, "high": 0.5}}),
    Jump(to=1) - Jump(to=0),
    Shift() - 2 * Diffusion(),
]


class ByHand:
    """Drift 1 and variance 1, written without the base class; each factor can be set wrong."""

    def __init__(self, score=-1.0, half=0.5, stencil_half=0.5, move=1.0, noise=1.0):
        self.score, self.half, self.stencil_half = score, half, stencil_half
        self.move, self.noise = move, noise

    def backward(self, history, action, step):
        h, one = step[0], np.ones(len(action))
        terms = [(action + s * h, one * (s / (2 * h) + self.stencil_half / h**2)) for s in (1, -1)]
        return dynmpe.Stencil.of(action, terms)

    def forward(self, history, action, law, h=1e-4):
        up, down = (np.exp(law.log_density(action + s) - law.log_density(action)) for s in (h, -h))
        return self.score * (up - down) / (2 * h) + self.half * (up + down - 2) / h**2

    def perturb(self, history, action, size, rng):
        return rng.normal(action + self.move * size, np.sqrt(self.noise * size))


class CoinFlipNoise(Diffusion):
    def perturb(self, history, action, size, rng):
        return action + np.sqrt(size) * rng.choice([-1, 1], len(action))


class DriftAndNoise(dynmpe.Kernel):
    def drift(self, history, action):
        return 5 - action

    def diffusion(self, history, action):
        return action


class Flip(dynmpe.Kernel):
    def jumps(self, history, action):
        return [(1 - action, 1.0)]


@pytest.mark.parametrize("kernel", [*GOOD, ByHand(), CoinFlipNoise(), DriftAndNoise(), Flip()])
def test_right_kernels_pass(kernel):
    assert "forward_is_adjoint" in check_kernel(kernel)


@pytest.mark.parametrize(
    "check", kernel_checks(Shift("last_price", bounds=(1, 10)), "pricing"), ids=str
)
def test_checks_are_pytest_parameters_and_take_a_simulator(check):
    assert check() is None


@pytest.mark.parametrize("action", ["lognormal", "clipped", "levels"])
def test_a_simulators_own_kernel_passes_on_its_data(action):
    world = Stress(action=action)
    assert check_kernel(world.kernel, world)


def test_a_panel_supplies_text_covariates():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(200), "t": 1, "region": rng.choice(["north", "east"], 200)})
    frame["a"], frame["y"] = rng.normal(size=(2, 200))
    roles = {"unit": "id", "time": "t", "action": "a", "outcome": "y", "covariates": ["region"]}
    assert check_kernel(
        Shift(where="region == 'north'"), panel=dynmpe.Panel.from_long(frame, **roles)
    )


def altered(base, method, change):
    def wrong(self, *arguments):
        return change(getattr(base, method)(self, *arguments), *arguments)

    return type("Wrong", (base,), {method: wrong})


def write_into(result, history, action, *_):
    action += 1
    return result


class LacksDivergence(Shift):
    def forward(self, history, action, law):
        return action * Shift().forward(history, action, law)


class ForgetsAtoms(Shift):
    def forward(self, history, action, law):
        return Shift().forward(history, action, law)


class OffTheLadder(dynmpe.Kernel):
    def jumps(self, history, action):
        return [(action + 1, 1.0)]


class DrawsWhenNeeded(Jump):
    def perturb(self, history, action, size, rng):
        chosen = rng.random(len(action)) < size
        rng.random(chosen.sum())
        return np.where(chosen, 1.0, action)


def locked():
    kernel = ByHand()
    kernel.lock = threading.Lock()
    return kernel


WRONG = {
    "forward_is_adjoint.*wrong sign": altered(Shift, "forward", lambda h, *_: -h)(),
    "perturb_matches_backward.*wrong sign": altered(
        Shift, "perturb", lambda moved, _, action, *__: 2 * action - moved
    )(),
    "forward is probably missing a factor of one half": altered(
        Diffusion, "forward", lambda h, *_: 2 * h
    )(),
    "backward is probably missing a factor of one half": altered(
        Diffusion, "backward", lambda s, *_: dynmpe.Stencil(s.points, 2 * s.weights)
    )(),
    "L 1 is not 0": altered(
        Jump, "backward", lambda s, *_: dynmpe.Stencil(s.points[:1], s.weights[:1])
    )(to=1),
    "forward_is_adjoint.*1.01 times": altered(Shift, "forward", lambda h, *_: 1.01 * h)(),
    "forward_is_adjoint: E": LacksDivergence(relative=True),
    "forward_is_adjoint.*stage 1": ForgetsAtoms(bounds=(0, 1)),
    "continuous in the action": Shift(lambda history, action: 1.0 + (action > 5)),
    "forward has shape": altered(Shift, "forward", lambda h, *_: h[:, None])(),
    "NaN": altered(Shift, "perturb", lambda moved, *_: moved * np.nan)(),
    "writes into its arguments": altered(Shift, "forward", write_into)(),
    "same seed differ": altered(
        Diffusion, "perturb", lambda a, h, _, size, r: np.random.default_rng().normal(a, size)
    )(),
    "statistics of the batch": Shift(lambda history, action: action.mean() - action),
    "more or fewer random numbers": DrawsWhenNeeded(to=1),
    "leaves the levels": OffTheLadder(),
    "pass simulator=(.|\n)*'visits' is not a covariate": Shift("visits"),
    "moves no action": Shift(0),
    "cannot be pickled": locked(),
}


@pytest.mark.parametrize("message", WRONG)
def test_wrong_kernels_fail_with_their_cause(message):
    with pytest.raises(ConformanceError, match=message):
        check_kernel(WRONG[message])


@pytest.mark.parametrize(
    ("factor", "check"),
    [
        ({"score": 1.0}, "forward_is_adjoint"),
        ({"half": 1.0}, "forward_is_adjoint"),
        ({"move": 1.1}, "perturb_matches_backward"),
        ({"noise": 1.1}, "perturb_matches_backward"),
    ],
)
def test_one_wrong_term_among_two_fails_only_its_own_check(factor, check):
    with pytest.raises(AssertionError) as failure:
        check_kernel(ByHand(**factor))
    assert [line.split(":")[0] for line in str(failure.value).splitlines()[1:]] == [f"- {check}"]
