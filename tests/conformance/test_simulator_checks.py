from typing import get_args

import numpy as np
import pytest

import dynmpe
from dynmpe.kernels import Jump
from dynmpe.policies import Gaussian
from dynmpe.simulators import MessyPanel, ReferencePricing, Stress
from dynmpe.testing import ConformanceError, check_simulator

ACTIONS = get_args(Stress.model_fields["action"].annotation)
CONFOUNDING = get_args(Stress.model_fields["confounding"].annotation)
BUILT_IN = [
    *("regime", "pricing", "stress", "messy"),
    ReferencePricing(min_price=4, max_price=6),
    MessyPanel(churn=True, censoring=True, clusters=True, weights=True, segments=True),
    *(
        Stress(action=action, confounding=confounding, scales=True, irrelevant=3)
        for action, confounding in zip(ACTIONS, CONFOUNDING, strict=True)
    ),
]


class Toy(dynmpe.Options):
    fault: str = ""
    effect: float = 1.0

    @property
    def kernel(self):
        return Jump(to=1) if self.fault == "kernel" else None

    def simulate(self, units, rng, nudge=None):
        fault = self.fault
        log = dynmpe.Logbook(None if fault == "no nudge" else nudge)
        if fault in ("fresh seed", "fixed seed"):
            rng = np.random.default_rng(None if fault == "fresh seed" else 3)
        for _ in range(2):
            drawn = rng.standard_normal(units) + (fault == "branches" and nudge is not None)
            taken = log.act({}, drawn)
            action = drawn if fault == "drops action" else taken
            outcome = self.effect * action + rng.standard_normal(units)
            if fault == "poisson":
                outcome = rng.poisson(np.exp(action))
            log.observe(outcome + (action.mean() if fault == "spills" else 0))
        log.policy = Gaussian(0.0, 1.2 if fault == "policy" else 1.0)
        return None if fault == "no return" else log


@pytest.mark.parametrize("simulator", [*BUILT_IN, Toy(), Toy(effect=0)])
def test_right_simulators_pass(simulator):
    assert "keeps_common_random_numbers" in check_simulator(simulator)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("no nudge", r"ignores the nudge.*Logbook\(nudge\)"),
        ("drops action", "action that comes back"),
        ("poisson", "breaks common random numbers"),
        ("spills", "nudging some units changes others"),
        ("branches", "size zero"),
        ("fresh seed", "same seed differ"),
        ("fixed seed", "not a fixed seed"),
        ("policy", "log.policy"),
        ("kernel", "suits_its_kernel.*continuous"),
        ("no return", "must return its Logbook"),
    ],
)
def test_wrong_simulators_fail_with_their_cause(fault, message):
    with pytest.raises(ConformanceError, match=message):
        check_simulator(Toy(fault=fault))
