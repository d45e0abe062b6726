"""An easy world, logged as panels really come."""

import numpy as np
from pydantic import Field
from scipy.special import expit

from dynmpe import Logbook, Nudge, Options
from dynmpe.kernels import Shift
from dynmpe.policies import Gaussian

_HEAVY_IN_POPULATION = 0.25
_HEAVY_IN_SAMPLE = 0.6
_SHARED_ACTION_VARIANCE = 0.3


class MessyPanel(Options):
    """Churn, censoring, clusters, sampling weights and segments, each switched on alone."""

    horizon: int = Field(4, ge=1, le=1000, description="number of stages")
    churn: bool = Field(False, description="units leave for good, more so after a high action")
    censoring: bool = Field(
        False, description="units go on unobserved, more so after a high outcome"
    )
    clusters: bool = Field(
        False, description="groups of units share shocks to the action, its slope and the outcome"
    )
    cluster_size: int = Field(20, ge=1, description="units in each cluster, if there are clusters")
    weights: bool = Field(
        False, description="oversample the units that respond most, and log sampling weights"
    )
    segments: bool = Field(
        False, description="reverse the action's effect for the 40% of units with segment 1"
    )

    @property
    def kernel(self) -> Shift:
        return Shift()

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log = Logbook(nudge)
        cluster = np.arange(units) // (self.cluster_size if self.clusters else 1)

        def shared_shock() -> np.ndarray:
            return rng.standard_normal(cluster[-1] + 1)[cluster]

        share = _HEAVY_IN_SAMPLE if self.weights else _HEAVY_IN_POPULATION
        heavy = rng.random(units) < share  # never logged: only the weights reveal it
        segment = (rng.random(units) < 0.4).astype(float)
        sign = 1 - 2 * segment if self.segments else 1.0
        own_slope = 0.75 + heavy + 0.4 * shared_shock()
        activity, action, outcome = rng.standard_normal(units), np.zeros(units), np.ones(units)
        means = np.empty((units, self.horizon))
        for stage in range(self.horizon):
            means[:, stage] = mean = 0.4 * activity + 0.2 * action
            # The shared part is new at each stage and touches nothing but the action.
            noise = np.sqrt(_SHARED_ACTION_VARIANCE) * shared_shock()
            noise += np.sqrt(1 - _SHARED_ACTION_VARIANCE) * rng.standard_normal(units)
            action = log.act({"activity": activity, "segment": segment}, mean + noise)
            slope = sign * (own_slope + 0.6 * np.tanh((outcome - 1) / 2))
            outcome = 1 + 0.6 * activity + slope * action + 0.5 * shared_shock()
            outcome += 0.8 * rng.standard_normal(units)
            leaves = rng.random(units) < expit(-2.2 + 0.6 * action - 0.3 * activity)
            is_lost = rng.random(units) < 0.03 + 0.35 * expit(1.5 * (outcome - 2))
            log.observe(outcome, ended=leaves & self.churn, censored=is_lost & self.censoring)
            activity = 0.5 * activity + 0.3 * sign * action + 0.8 * rng.standard_normal(units)
        log.policy = Gaussian(means, 1.0)
        if self.clusters:
            log.cluster = cluster
        if self.weights:
            light = (1 - _HEAVY_IN_POPULATION) / (1 - share)
            log.weight = np.where(heavy, _HEAVY_IN_POPULATION / share, light)
        return log
