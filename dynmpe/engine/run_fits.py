"""The return's model and each nudge's weights at a run of stages, fitted as the slope's are."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dynmpe.core.protocols import Fitted, NuisanceLearner, PerturbationKernel
from dynmpe.core.rows import Rows
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.engine import checked
from dynmpe.engine.nuisances import Training, fit_returns, fit_weights
from dynmpe.engine.spec import FitSpec
from dynmpe.engine.stage import Fold, prepare_learner


class RunFits:
    """`learners` holds the weight learner that was prepared for each kernel, by its `id`."""

    def __init__(
        self, spec: FitSpec, fold: Fold, run: Sequence[int], learners: dict[int, NuisanceLearner]
    ) -> None:
        self.spec, self.fold, self._run, self._learners = spec, fold, run, learners
        self._weights: dict[int, dict[int, Fitted]] = {}
        self._seen: list[Rows] = []

    def moved_to(self, run: Sequence[int]) -> "RunFits":
        self.forget()
        return RunFits(self.spec, self.fold, run, self._learners)

    def forget(self) -> None:
        for rows in self._seen:
            rows.history.forget()

    @cached_property
    def training(self) -> dict[int, Training]:
        """`Fold.training_rows` where anyone is nudged, or has control variates from a known law."""
        spec, found = self.spec, {}
        for stage in self._run:
            if len(units := spec.deciding(stage, np.arange(spec.data.units))):
                seen = spec.history(spec.data, stage, units), spec.data.action(stage, units)
                if spec.policy or checked.stencil(spec.settings.kernel, *seen).weights.any():
                    found[stage] = self.fold.training_rows(spec, stage)
                    self._seen.append(found[stage][0])
        return found

    @cached_property
    def returns(self) -> dict[int, Fitted]:
        fitted = fit_returns(self.spec, self.fold.outcome_learner, [*self.training.values()])
        return dict(zip(self.training, fitted, strict=True))

    def weight(self, kernel: PerturbationKernel, stage: int) -> Fitted:
        if id(kernel) not in self._weights:
            stages = [replace(rows, kernel=kernel) for rows in self._weight_rows]
            if not traits(LearnerTraits, self.spec.weight_learner).any_kernel:
                stages = [rows.take(np.arange(len(rows))) for rows in stages]  # nothing is cached
            self._seen += stages
            fitted = fit_weights(self.spec, self._learner(kernel), stages)
            self._weights[id(kernel)] = dict(zip(self.training, fitted, strict=True))
        return self._weights[id(kernel)].pop(stage)

    @cached_property
    def _weight_rows(self) -> list[Rows]:
        if not self.spec.splits.trains_apart:
            return [rows for rows, _, _ in self.training.values()]
        return [self.fold.training_rows(self.spec, t, for_weight=True)[0] for t in self.training]

    def _learner(self, kernel: PerturbationKernel) -> NuisanceLearner:
        """Prepared anew for a size, unless it says that one preparation serves all."""
        spec, given, prepared = self.spec, self.spec.weight_learner, self.fold.weight_learner
        assert given is not None
        assert prepared is not None
        if kernel is spec.settings.kernel or traits(LearnerTraits, given).any_kernel:
            return prepared
        if id(kernel) not in self._learners:
            self._learners[id(kernel)] = prepare_learner(spec, self.fold, given, kernel, True)
        return self._learners[id(kernel)]
