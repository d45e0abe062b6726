"""The hidden-regime benchmark of Lai and Wager, section 4.1."""

import numpy as np
from pydantic import Field
from scipy.special import expit

from dynmpe import Logbook, Nudge, Options
from dynmpe.kernels import Shift
from dynmpe.policies import Gaussian


class HiddenRegime(Options):
    """An unobserved regime of -1 or +1 drives outcomes and covariates (Lai and Wager)."""

    horizon: int = Field(5, ge=1, le=1000, description="number of stages")
    covariates: int = Field(5, ge=1, le=1000, description="number of covariates")
    start_share: float = Field(0.5, ge=0, le=1, description="share that starts in regime +1")
    start_loading: float = Field(0.75, description="the regime's pull on the first covariates")
    start_sd: float = Field(0.6, ge=0, description="noise in the first covariates")
    action_intercept: float = Field(0.1, description="the policy mean's intercept")
    action_feedback: float = Field(0.35, description="its slope in the average covariate")
    action_inertia: float = Field(0.15, description="its slope in the last action")
    action_sd: float = Field(1.0, gt=0, description="noise in the action")
    outcome_intercept: float = Field(1.0, description="the outcome's intercept")
    covariate_effect: float = Field(1.0, description="its slope in the average covariate")
    action_effect: float = Field(1.25, description="its slope in the action")
    regime_effect: float = Field(0.75, description="its slope in the regime")
    interaction: float = Field(0.5, description="its slope in the action times the regime")
    outcome_sd: float = Field(1.0, ge=0, description="noise in the outcome")
    outcome_limit: float = Field(10.0, gt=0, description="outcomes are clipped to plus or minus it")
    regime_persistence: float = Field(1.0, description="log odds that the regime stays")
    regime_feedback: float = Field(0.8, description="log odds of regime +1 per average covariate")
    covariate_persistence: float = Field(0.65, description="a covariate's slope in its last value")
    carry_over: float = Field(0.2, description="a covariate's slope in the last action")
    regime_loading: float = Field(0.85, description="the regime's pull on the next covariates")
    covariate_sd: float = Field(1.0, ge=0, description="noise in later covariates")

    @property
    def kernel(self) -> Shift:
        return Shift()

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log, shape = Logbook(nudge), (self.covariates, units)
        names = [f"x{j + 1}" for j in range(self.covariates)]
        harmonic = 1 / np.arange(1, self.covariates + 1)
        loading = np.sqrt(harmonic / harmonic.sum())[:, None]
        regime = np.where(rng.random(units) < self.start_share, 1.0, -1.0)
        state = rng.normal(self.start_loading * loading * regime, self.start_sd)
        action, means = np.zeros(units), np.empty((units, self.horizon))
        for stage in range(self.horizon):
            level = state.mean(axis=0)
            mean = self.action_intercept + self.action_feedback * level
            means[:, stage] = mean = mean + self.action_inertia * action
            drawn = mean + self.action_sd * rng.standard_normal(units)
            action = log.act(dict(zip(names, state, strict=True)), drawn)
            outcome = (
                self.outcome_intercept
                + self.covariate_effect * level
                + self.regime_effect * regime
                + (self.action_effect + self.interaction * regime) * action
                + self.outcome_sd * rng.standard_normal(units)
            )
            log.observe(np.clip(outcome, -self.outcome_limit, self.outcome_limit))
            state = (
                self.covariate_persistence * state
                + self.carry_over * action
                + self.regime_loading * loading * regime
                + self.covariate_sd * rng.standard_normal(shape)
            )
            odds = self.regime_persistence * regime + self.regime_feedback * level
            regime = np.where(rng.random(units) < expit(odds), 1.0, -1.0)
        log.policy = Gaussian(means, self.action_sd)
        return log
