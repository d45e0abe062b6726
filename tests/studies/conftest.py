import numpy as np
import pytest

import dynmpe
from dynmpe.policies import Gaussian


@pytest.fixture(scope="session")
def bowl():
    class Bowl(dynmpe.Options):
        """Independent stages with action Normal(scale, scale), and outcome u + u^2 / 2.

        Here u is the action over its scale, so every effect has a closed form.
        """

        scale: float = 1.0
        horizon: int = 2

        def simulate(self, units, rng, nudge=None):
            log = dynmpe.Logbook(nudge)
            for _ in range(self.horizon):
                x, z, noise = rng.standard_normal((3, units))
                u = log.act({"x": x}, self.scale * (1 + z)) / self.scale
                log.observe(x + u + u**2 / 2 + noise)
            log.policy = Gaussian(self.scale, self.scale)
            return log

    return Bowl


@pytest.fixture(scope="session")
def one_stage():
    class OneStage:
        def __init__(self, draw, respond, finish=None, **logbook):
            self.draw, self.respond, self.finish, self.logbook = draw, respond, finish, logbook

        def simulate(self, units, rng, nudge=None):
            log = dynmpe.Logbook(nudge, **self.logbook)
            log.observe(self.respond(log.act({"x": np.arange(units)}, self.draw(units, rng)), rng))
            return log if self.finish is None else self.finish(log, units) or log

    return OneStage
