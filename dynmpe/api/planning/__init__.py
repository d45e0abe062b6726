"""`plan`: from a pilot, what studies of other sizes and with added noise could detect."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dynmpe.api.analysis import Analysis, examine, run_checks
from dynmpe.api.fitting import fit_analysis, resolved
from dynmpe.api.planning import limits
from dynmpe.api.planning.cost import Pricing
from dynmpe.api.planning.noise import Jitter, noise_for
from dynmpe.api.planning.rehearsal import Rehearsal, require_room
from dynmpe.api.planning.request import Request
from dynmpe.api.pooling import analyse_pooled
from dynmpe.core.errors import OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.data.pooled import PooledPanel
from dynmpe.engine.plan import Plan
from dynmpe.engine.score import DIRECT
from dynmpe.results.designs import Designs
from dynmpe.results.outlook import Cost, Outlook, Prospect
from dynmpe.results.precision import Precision, roughness
from dynmpe.results.record import Record


def plan(
    panel: Panel,
    kernel: str | PerturbationKernel = "shift",
    *,
    units: int | Sequence[int] | None = None,
    noise: float | Sequence[float] | None = None,
    discount: float = 1.0,
    level: float = 0.95,
    power: float = 0.8,
    **options: Any,
) -> Designs:
    """From a pilot log, what a study could detect, and what exploration noise in it would cost.

    Args:
        panel: The pilot.
        kernel: The nudge whose effect the study is to estimate.
        units: The sizes to compare, in units; for a pooled panel, in periods of the same units.
            By default 1, 2 and 4 times the pilot.
        noise: The standard deviations of normal noise to add to the action, in its own units.
            For a discrete action, the shares of decisions to draw at random. By default none,
            and three levels that the pilot can speak for.
        discount: As in `estimate`.
        level: Of the study's interval, and of the cost's.
        power: The chance with which the study is to detect an effect.
        **options: Those that `estimate` would be given for the pilot.

    Returns:
        A DataFrame with a row for each size and level of noise.

    Raises:
        DataError: The pilot cannot identify the effect, or that of the noise.
        OptionError: An option or a name is not valid.
    """
    request = Request.of(units, noise, level, power)
    settings = resolved(Settings.of(kernel=kernel, discount=discount, **options))
    if not isinstance(panel, Panel):
        raise OptionError(
            f"plan needs a Panel in memory, got {type(panel).__name__}. A sample of the units is "
            "pilot enough: build one with dynmpe.Panel.from_long, from_wide or from_arrays."
        )
    if isinstance(panel, PooledPanel):
        planner = _Planner(request, panel.horizon)
        record = analyse_pooled(panel, settings, planner.analyse)
    else:
        if settings.unit_effects:
            text = "unit_effects=True needs long series: build the panel with pooled=True."
            raise OptionError(text, {"unit_effects": True}, {"pooled": True})
        planner = _Planner(request, len(panel))
        # Later noise must be told apart by lag, to see how much of it falls within a return.
        lags = 1 if settings.max_lag is None else settings.max_lag + 1
        record = planner.analyse(panel, replace(settings, lags=lags))
    outlook = planner.outlook(record)
    warn(*(finding for finding in outlook.findings if finding not in panel.findings))
    return Designs.of(outlook)


@dataclass(eq=False)
class _Planner:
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
        variance = partial(_mean_variance, record)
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
        space = analysis.data.schema.action
        labels = dict(zip(np.atleast_1d(space.levels), space.labels or (), strict=False))
        drawn = None if own_noise else [labels[probe] for probe in noise.probes]
        self.about_noise = {"own_noise": own_noise, "drawn_levels": drawn}
        return record


def _mean_variance(record: Record, scores: np.ndarray) -> float:
    return max(float(np.mean(record.sample.mean(scores).std_errors ** 2)), 1e-300)
