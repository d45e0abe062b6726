"""The fits behind a plan, and the findings where it goes beyond what its pilot can show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.design.base import Decisions
from dynmpe.design.choice import design_for
from dynmpe.diagnostics.evidence import Evidence
from dynmpe.engine.spec import FitSpec
from dynmpe.planning import first_test
from dynmpe.planning.cost import Pricing
from dynmpe.planning.noise import Jitter, Noise, logged_actions, noise_for
from dynmpe.planning.request import Request
from dynmpe.planning.simulation import NoiseSimulation, require_room
from dynmpe.report.planning import NoiseFacts
from dynmpe.results.power import Cost, PowerAnalysis, Prospect
from dynmpe.results.precision import Precision, roughness, sampling_variance_of
from dynmpe.results.result import Result, digest_of
from dynmpe.runner.advising import cause_of
from dynmpe.runner.analysis import Analysis
from dynmpe.runner.run import Run, run

_FREE = Cost(0.0, 0.0, 0.0)
MOST_NOISE = 1.5  # times the action's own
MOST_OUTSIDE = 0.05  # of the noisy actions: past the logged range the outcome model only guesses
ROUGH = 0.15  # the relative error of a standard error, which is then known to within 30%


def analyse_pilot(panel: Panel, settings: Settings, request: Request) -> PowerAnalysis:
    wants_a_test = partial(first_test.is_called_for, panel=panel, request=request)
    try:
        power = _from_variation(panel, settings, request)
    except DataError as error:
        if not wants_a_test(error.finding):
            raise
        power = first_test.analyse(panel, settings, request, error.finding)
    else:  # what a learner fails to catch of a rule is no variation either
        if doubt := next(filter(wants_a_test, power.findings), None):
            power = first_test.analyse(panel, settings, request, doubt)
    return replace(power, findings=(*power.findings, *_doubts_of_sizes(power)))


def _from_variation(panel: Panel, settings: Settings, request: Request) -> PowerAnalysis:
    size = design_for(panel.pooled).study_size(panel)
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
    summary = digest_of(Result(record))
    power = PowerAnalysis(
        settings=record.settings,
        nudge=summary.answer.nudge,
        per_action=summary.sentence() if summary.lead else None,
        estimate=float(slope.values[0]),
        std_error=float(slope.std_errors[0]),
        roughness=roughness(record),
        level=request.level,
        power=request.power,
        sizes=request.sizes(size),
        prospects=(Prospect(0.0, precision, _FREE),),
        findings=record.findings,
    )
    return trials[0].added_to(power, pilot) if trials else power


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
        return cls(levels, own_noise, pricing, NoiseSimulation(spec, analysis.design, noise, added))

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
            if not _supports(analysis, simulation, index, self.own_noise):
                cost = cost._replace(supported=False)
            # As a ratio, so that what the simulation leaves out of the pilot's score cancels.
            ratio = variance(simulation.noisy_scores(index, analysis.settings, spread)) / logged
            prospects.append(Prospect(each, precision.scaled(ratio), cost))
        findings = (*power.findings, *_doubts_of_cost(pricing.record.findings, power.findings))
        findings += tuple(_doubts_of_noise(prospects, self.own_noise))
        facts = NoiseFacts(self.own_noise, _drawn_levels(analysis, simulation.noise))
        return replace(power, prospects=tuple(prospects), findings=findings, noise=facts)


def _drawn_levels(analysis: Analysis, noise: Noise) -> list[Any] | None:
    """What the user calls the levels among which a discrete action is drawn."""
    space = analysis.data.schema.action
    if isinstance(noise, Jitter) or space.labels is None:
        return None
    return [space.labels[place] for place in np.searchsorted(space.require_levels(), noise.probes)]


def _supports(
    analysis: Analysis, simulation: NoiseSimulation, index: int, own_noise: float | None
) -> bool:
    """Whether the pilot has actions like those that a level of noise leads to."""
    if own_noise is None:
        return True
    data, logged = analysis.data, logged_actions(analysis)
    at_risk = np.array(data.stages)[:, None] <= data.lengths
    noisy = simulation.actions[index, 0][at_risk]
    moved = noisy[noisy != logged]
    outside = np.sum((moved <= logged.min()) | (moved >= logged.max())) / max(len(moved), 1)
    return bool(simulation.levels[index] <= MOST_NOISE * own_noise and outside <= MOST_OUTSIDE)


def _doubts_of_noise(prospects: Sequence[Prospect], own_noise: float | None) -> Iterator[Finding]:
    if not (beyond := [each.noise for each in prospects if not each.cost.supported]):
        return
    cause = "leads to runs of decisions that the pilot hardly has"
    if own_noise is not None:
        cause = (
            "leads to actions that the pilot hardly has, given the history: there the action "
            f"varies by about {own_noise:.2g} of itself"
        )
    yield Finding(
        "noise-extrapolated",
        f"Noise of {', '.join(f'{each:g}' for each in beyond)} {cause}. Those designs' standard "
        "errors and costs are extrapolated, and the true cost may lie outside its interval. Lower "
        "noise=, or try it on a few units first and plan again from their log.",
        advice=["noise"],
    )


def _doubts_of_cost(found: Sequence[Finding], pilots: Sequence[Finding]) -> Iterator[Finding]:
    """The doubts about the noise's own effect that the pilot's estimate has not raised."""
    known = {finding.code for finding in pilots}
    for finding in {each.code: each for each in found if each.code not in known}.values():
        text = f"There is a doubt about the cost of the noise. {cause_of(finding)}"
        yield Finding("cost-doubtful", text, finding.stage)


def _doubts_of_sizes(power: PowerAnalysis) -> Iterator[Finding]:
    noun, pilot = power.design.nouns.size, power.prospects[0].precision.pilot
    precisions = [each.precision for each in power.prospects]
    beyond = [size for size in power.sizes if not all(each.supports(size) for each in precisions)]
    smaller, larger = [s for s in beyond if s < pilot], [s for s in beyond if s > pilot]
    too_small = "Models learn less from so few, so the standard error may be larger than planned."
    for sizes, cause in ((smaller, too_small), (larger, power.design.nouns.too_large_a_study)):
        if sizes:
            listed = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
            text = (
                f"A study of {listed} {noun} is far from the pilot's {pilot:,}. {cause} Keep "
                "units= nearer the pilot, or plan again when part of the study is in."
            )
            yield Finding("size-extrapolated", text, advice=["units"])
    if power.roughness > ROUGH:
        yield Finding(
            "plan-rough",
            f"The pilot shows its own standard error only to within {2 * power.roughness:.0%}, "
            "since few units or periods carry it, and every planned one is as rough. Allow a "
            "margin, or bring a larger pilot.",
        )
