"""The fits behind a plan: the pilot, the price of noise, and a simulation at each level."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.design.base import Decisions
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.spec import FitSpec
from dynmpe.planning import limits
from dynmpe.planning.cost import Pricing
from dynmpe.planning.noise import Jitter, Noise, noise_for
from dynmpe.planning.request import Request
from dynmpe.planning.simulation import NoiseSimulation, require_room
from dynmpe.report.planning import NoiseFacts
from dynmpe.results.power import Cost, PowerAnalysis, Prospect
from dynmpe.results.precision import Precision, roughness, sampling_variance_of
from dynmpe.results.result import Result, digest_of
from dynmpe.runner.analysis import Analysis
from dynmpe.runner.run import Run, run

_FREE = Cost(0.0, 0.0, 0.0)


def analyse_pilot(panel: Panel, settings: Settings, request: Request) -> PowerAnalysis:
    size = panel.horizon if panel.pooled else len(panel)
    # Later noise must be told apart by lag, to see how much of it falls within a return.
    settings = replace(settings, lags=1 if settings.max_lag is None else settings.max_lag + 1)
    trials: list[_NoiseTrial] = []

    def watch(decisions: Decisions, analysis: Analysis, spec: FitSpec) -> Evidence:
        request.check(analysis, size)
        if request.noise == (0,):
            return Evidence(spec)
        trials.append(_NoiseTrial.of(decisions, analysis, spec, request))
        return trials[0].simulation

    pilot = run(panel, settings, watch=watch)
    record = pilot.record
    slope, precision = record.sample.mean(record.scores.total), Precision.of(record, size)
    power = PowerAnalysis(
        settings=record.settings,
        nudge=digest_of(Result(record)).answer.nudge,
        estimate=float(slope.values[0]),
        std_error=float(slope.std_errors[0]),
        roughness=roughness(record),
        level=request.level,
        power=request.power,
        sizes=request.sizes(size),
        prospects=(Prospect(0.0, precision, _FREE),),
        findings=record.findings,
    )
    power = trials[0].added_to(power, pilot) if trials else power
    return replace(power, findings=(*power.findings, *limits.of_sizes(power)))


@dataclass(frozen=True, eq=False)
class _NoiseTrial:
    """The levels of noise to try. `own_noise` is a continuous action's, and else None."""

    levels: tuple[float, ...]
    own_noise: float | None
    pricing: Pricing
    simulation: NoiseSimulation

    @classmethod
    def of(
        cls, decisions: Decisions, analysis: Analysis, spec: FitSpec, request: Request
    ) -> "_NoiseTrial":
        noise = noise_for(analysis)
        require_room(analysis.data, analysis.settings.lags, request.most_levels)
        pricing = Pricing.of(decisions, noise)
        own_noise = pricing.own_noise if isinstance(noise, Jitter) else None
        levels = request.levels(own_noise)
        added = [each for each in levels if each]
        return cls(levels, own_noise, pricing, NoiseSimulation(spec, noise, added))

    def added_to(self, power: PowerAnalysis, pilot: Run) -> PowerAnalysis:
        """The plan without noise, given what each level would bring."""
        pricing, simulation, analysis = self.pricing, self.simulation, pilot.analysis
        variance = partial(sampling_variance_of, pilot.record)
        logged, precision = variance(simulation.logged_scores()), power.prospects[0].precision
        prospects = list(power.prospects) * (0 in self.levels)
        for index, each in enumerate(simulation.levels):
            if self.own_noise is None:
                cost, spread = pricing.of_lottery(each, power.level), pricing.spread
            else:
                cost, spread = pricing.of_jitter(each, simulation.bend(index), power.level), None
            if not limits.supports(analysis, simulation, index, self.own_noise):
                cost = cost._replace(supported=False)
            # As a ratio, so that what the simulation leaves out of the pilot's score cancels.
            ratio = variance(simulation.noisy_scores(index, analysis.settings, spread)) / logged
            prospects.append(Prospect(each, precision.scaled(ratio), cost))
        doubts: list[Finding] = [
            *limits.of_cost(pricing.record.findings, power.findings),
            *limits.of_noise(prospects, self.own_noise),
        ]
        return replace(
            power,
            prospects=tuple(prospects),
            findings=(*power.findings, *doubts),
            noise=NoiseFacts(self.own_noise, _drawn_levels(analysis, simulation.noise)),
        )


def _drawn_levels(analysis: Analysis, noise: Noise) -> list[Any] | None:
    """What the user calls the levels among which a discrete action is drawn."""
    space = analysis.data.schema.action
    if isinstance(noise, Jitter) or space.labels is None:
        return None
    return [space.labels[place] for place in np.searchsorted(space.require_levels(), noise.probes)]
