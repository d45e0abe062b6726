"""What a pilot says of the studies that could follow it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from dynmpe.core.errors import OptionError
from dynmpe.core.findings import Finding
from dynmpe.design.base import Design
from dynmpe.design.choice import design_for
from dynmpe.design.description import Description
from dynmpe.report.nudge import Nudge
from dynmpe.report.planning import NoiseFacts, PlanDigest
from dynmpe.results.precision import Precision

_HUGE = 1e300


class Cost(NamedTuple):
    """A change in the outcome and its interval. It is `supported` if the pilot has its like."""

    value: float
    low: float
    high: float
    supported: bool = True


class Prospect(NamedTuple):
    """What one level of noise would bring."""

    noise: float
    precision: Precision
    cost: Cost


@dataclass(frozen=True, eq=False)
class PowerAnalysis:
    """Everything that one plan leaves behind.

    Attributes:
        settings: The pilot's.
        nudge: The one that the pilot's answer speaks of.
        per_action: The pilot's effect per unit of action in a sentence, if it has one.
        estimate: The pilot's, with its `std_error`. Both are NaN in the plan of a first test.
        roughness: The standard error of that standard error, as a share of it.
    """

    settings: Description
    nudge: Nudge
    per_action: str | None
    estimate: float
    std_error: float
    roughness: float
    level: float
    power: float
    sizes: tuple[int, ...]
    prospects: tuple[Prospect, ...]
    findings: tuple[Finding, ...] = ()
    noise: NoiseFacts | None = None

    @property
    def design(self) -> Design:
        return design_for(self.settings.pooled)

    def digest(self, effect: float | None) -> PlanDigest:
        """What the summary and the plot are made from."""
        effect = None if effect is None else magnitude(effect)
        return PlanDigest(
            settings=self.settings,
            nouns=self.design.nouns,
            nudge=self.nudge,
            per_action=self.per_action,
            noise=self.noise or NoiseFacts(None, None),
            pilot=self.prospects[0].precision.pilot,
            estimate=self.estimate,
            std_error=self.std_error,
            roughness=self.roughness,
            level=self.level,
            power=self.power,
            warnings=tuple(finding.text for finding in self.findings),
            table=self.table(),
            effect=effect,
            needed=self.table()[:0] if effect is None else self.needed(effect),
            cheapest=None if effect is None else self.cheapest(effect),
        )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self._row(n, each) for n in self.sizes for each in self.prospects])

    def needed(self, effect: float) -> pd.DataFrame:
        """For each level of noise, the smallest study that detects an effect, if any does."""
        effect, rows = magnitude(effect), []
        for each in self.prospects:
            if (size := each.precision.size_for(effect, self.level, self.power)) is not None:
                rows.append(self._row(size, each))
        return pd.DataFrame(rows, columns=self.table().columns)

    def cheapest(self, effect: float) -> pd.Series | None:
        """Of the designs that detect an effect, the one that may lose the least in all."""
        table = self.table()
        enough = table[table["detectable"] <= magnitude(effect)]
        loss = (-enough["total_cost_low"]).clip(lower=0)
        ranked = enough.assign(loss=loss).sort_values(["loss", "noise", "units"])
        return table.loc[ranked.index[0]] if len(ranked) else None

    def _row(self, size: int, prospect: Prospect) -> dict[str, Any]:
        noise, precision, cost = prospect
        exposed = size * self.design.exposed(self.settings, precision.pilot)
        return {
            "units": size,
            "noise": noise,
            "std_error": precision.std_error(size),
            "detectable": precision.detectable(size, self.level, self.power),
            "cost": cost.value,
            "cost_low": cost.low,
            "cost_high": cost.high,
            "total_cost": exposed * cost.value,
            "total_cost_low": exposed * cost.low,
            "total_cost_high": exposed * cost.high,
            "extrapolated": not (cost.supported and precision.supports(size)),
        }


def is_number(value: Any) -> bool:
    """Whether a value is a finite number. True and False are not."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) < _HUGE)


def magnitude(effect: Any) -> float:
    """The size of an effect to be detected. Its sign makes no difference to a two-sided test."""
    if not is_number(effect) or effect == 0:
        raise OptionError(
            f"effect= must be a number other than 0, on the estimate's scale; got {effect!r:.60}.",
            "effect",
        )
    return abs(float(effect))
