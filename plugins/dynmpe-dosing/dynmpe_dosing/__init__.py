"""Drug dosing with hidden tolerance. The numbers are invented, and describe no real drug."""

import numpy as np
from pydantic import Field
from scipy.special import expit, softmax

from dynmpe import Kernel, Logbook, Nudge, Options, hookimpl
from dynmpe.kernels import Jump, Shift
from dynmpe.policies import Discrete, Gaussian

__all__ = ["Dosing"]

TABLETS = (30.0, 40.0, 50.0, 60.0, 70.0)
_MG_PER_KG = 0.65


class Dosing(Options):
    """A dose relieves symptoms now, and builds a hidden tolerance that blunts later doses."""

    horizon: int = Field(6, ge=1, le=1000, description="number of visits")
    tablets: bool = Field(False, description="doses of 30, 40, ... 70 mg, not any amount")
    dose_sd: float = Field(8.0, gt=0, description="how much prescribers vary, in mg")
    titration: float = Field(6.0, description="most that symptoms add to or take from a dose, mg")
    max_relief: float = Field(12.0, ge=0, description="the relief that a huge dose would give")
    half_dose: float = Field(40.0, gt=0, description="mg that give a new patient half of that")
    side_effects: float = Field(1.0, ge=0, description="the cost of 50 mg; it grows as the square")
    tolerance_gain: float = Field(0.5, ge=0, description="tolerance that 50 mg builds")
    tolerance_kept: float = Field(0.8, ge=0, le=1, description="share kept from visit to visit")
    dropout: bool = Field(False, description="patients with bad symptoms are lost to follow-up")

    @property
    def kernel(self) -> Kernel:
        return Jump(to=TABLETS[2]) if self.tablets else Shift()

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        levels = TABLETS if self.tablets else None
        log = Logbook(nudge, action="dose", outcome="wellbeing", levels=levels)
        weight = 55 + 45 * rng.beta(2, 2, units)
        severity, proneness = rng.normal(6, 1, units), rng.lognormal(0, 0.3, units)
        symptoms = rng.normal(severity - 3, 1)
        guideline = dose = _MG_PER_KG * weight
        tolerance, laws = np.zeros(units), []
        for _ in range(self.horizon):
            usual = 0.7 * guideline + 0.3 * dose + self.titration * np.tanh((symptoms - 2) / 2)
            prescribed, law = self._prescribe(usual, rng)
            laws.append(law)
            seen = {"weight": weight, "guideline_dose": guideline, "symptoms": symptoms}
            dose = log.act(seen, prescribed)
            exposure = np.maximum(dose, 0) * 75 / weight
            relief = self.max_relief * exposure / (exposure + self.half_dose * (1 + tolerance))
            symptoms = severity - relief + 0.6 * rng.standard_normal(units)
            harm = self.side_effects * (exposure / 50) ** 2 + 0.3 * rng.standard_normal(units)
            is_lost = rng.random(units) < 0.15 * expit(symptoms - 3)
            log.observe(10 - symptoms - harm, censored=is_lost & self.dropout)
            tolerance *= self.tolerance_kept
            tolerance += self.tolerance_gain * proneness * (exposure / 50) ** 2
        stacked = np.stack(laws, axis=1)
        log.policy = Discrete(stacked) if self.tablets else Gaussian(stacked, self.dose_sd)
        return log

    def _prescribe(
        self, usual: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The doses, and their mean or each tablet's chance."""
        if not self.tablets:
            return rng.normal(usual, self.dose_sd), usual
        tablets = np.array(TABLETS)
        chances = softmax(-(((tablets - usual[:, None]) / self.dose_sd) ** 2) / 2, axis=1)
        chances = 0.75 * chances + 0.25 / len(tablets)  # anyone may get any tablet
        passed = rng.random((len(usual), 1)) > chances.cumsum(axis=1)[:, :-1]
        return tablets[passed.sum(axis=1)], chances


@hookimpl
def dynmpe_simulators() -> dict[str, type[Options]]:
    return {"dosing": Dosing}
