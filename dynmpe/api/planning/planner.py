"""The fits behind a plan: the pilot, the price of noise, and a rehearsal at each level."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dynmpe.api.analysis import Analysis, examine, run_checks
from dynmpe.api.fitting import fit_analysis
from dynmpe.api.planning import limits
from dynmpe.api.planning.cost import Pricing
from dynmpe.api.planning.noise import Jitter, Noise, noise_for
from dynmpe.api.planning.rehearsal import Rehearsal, require_room
from dynmpe.api.planning.request import Request
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import DIRECT
from dynmpe.results.outlook import Cost, Outlook, Prospect
from dynmpe.results.precision import Precision, falling_variance, roughness
from dynmpe.results.record import Record
from dynmpe.results.result import Result, digest_of


@dataclass(eq=False)
class Planner:
    """Analyses the pilot, and keeps what each level of noise would bring."""

    request: Request
    size: int
    prospects: list[Prospect] = field(default_factory=list)
    doubts: list[Finding] = field(default_factory=list)
    about_noise: dict[str, Any] = field(default_factory=dict)

    def analyse(self, panel: Panel, settings: Settings, halves: Panel | None = None) -> Record:
        analysis, doubts = examine(panel, settings)
        self.request.check(analysis, self.size)
        if self.request.noise == (0,):
            record, fit = fit_analysis(analysis, halves=halves)
            doubts += run_checks(analysis, fit)
            self.prospects = [Prospect(0.0, self._precision(record), Cost(0.0, 0.0, 0.0))]
        else:
            record = self._with_noise(analysis, halves, doubts)
        return replace(record, findings=tuple(dict.fromkeys([*panel.findings, *doubts])))

    def outlook(self, record: Record) -> Outlook:
        pilot = record.sample.mean(record.scores.by_stage.sum(axis=1))
        outlook = Outlook(
            settings=record.settings | self.about_noise,
            nudge=digest_of(Result(record)).answer.nudge,
            estimate=float(pilot.values[0]),
            std_error=float(pilot.std_errors[0]),
            roughness=roughness(record),
            level=self.request.level,
            power=self.request.power,
            sizes=self.request.sizes(self.size),
            prospects=tuple(self.prospects),
        )
        found = (*record.findings, *self.doubts, *limits.of_sizes(outlook))
        return replace(outlook, findings=found)

    def _precision(self, record: Record) -> Precision:
        return Precision.of(record, self.size, record.scores.others[DIRECT])

    def _with_noise(
        self, analysis: Analysis, halves: Panel | None, doubts: list[Finding]
    ) -> Record:
        """The pilot's record. Its doubts after the fit are added to `doubts`."""
        noise, settings, request = noise_for(analysis), analysis.settings, self.request
        require_room(analysis.data, settings.lags, request.most_levels)
        pricing = Pricing.of(analysis, noise, halves)
        own_noise = pricing.own_noise if isinstance(noise, Jitter) else None
        levels = request.levels(own_noise)
        added, watchers = [each for each in levels if each], list[Rehearsal]()

        def gather(plan: Plan) -> Rehearsal:
            watchers.append(Rehearsal(plan, noise, added))
            return watchers[0]

        record, fit = fit_analysis(analysis, halves=halves, gather=gather)
        doubts += run_checks(analysis, fit)
        self.doubts = list(limits.of_cost(pricing.findings(), doubts))
        (rehearsal,), precision = watchers, self._precision(record)
        variance = partial(falling_variance, record)
        logged = variance(rehearsal.logged_scores())
        self.prospects = [Prospect(0.0, precision, Cost(0.0, 0.0, 0.0))] * (0 in levels)
        for index, each in enumerate(added):
            if own_noise is None:
                cost, spread = pricing.of_lottery(each, request.level), pricing.spread
            else:
                cost, spread = pricing.of_jitter(each, rehearsal.bend(index), request.level), None
            supported = cost.supported and limits.supports(analysis, rehearsal, index, own_noise)
            # As a ratio, so that what the rehearsal leaves out of the pilot's score cancels.
            ratio = variance(rehearsal.noisy_scores(index, settings, spread)) / logged
            self.prospects.append(
                Prospect(each, precision.scaled(ratio), cost._replace(supported=supported))
            )
        self.doubts += limits.of_noise(self.prospects, own_noise)
        self.about_noise = {"own_noise": own_noise, "drawn_levels": _drawn_levels(analysis, noise)}
        return record


def _drawn_levels(analysis: Analysis, noise: Noise) -> list[Any] | None:
    """What the user calls the levels among which a discrete action is drawn."""
    space = analysis.data.schema.action
    if isinstance(noise, Jitter) or space.labels is None:
        return None
    return [space.labels[place] for place in np.searchsorted(space.require_levels(), noise.probes)]
