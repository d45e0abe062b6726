"""The outcome model and the weights of one stage, or of several that are fitted together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from dynmpe import Fitted, History, PerturbationKernel, Rows
from dynmpe.learners.action_basis import ActionBasis
from dynmpe.learners.auto.balance import Blend, fit_balancing, share_of_law
from dynmpe.learners.auto.continuous import StageLaw
from dynmpe.learners.auto.features import Featuriser
from dynmpe.learners.auto.sample import THIN, affordable, thinned
from dynmpe.learners.auto.shared import Law, Shared
from dynmpe.learners.auto.size import grows_with
from dynmpe.learners.outcome import OutcomeModel
from dynmpe.learners.ridge import Array
from dynmpe.learners.riesz import common_strength

_BALANCED_ROWS, _COMPARED_ROWS, _GLANCE = 30_000, 3000, 2500  # enough for each, and quick
# Later actions bend the return, which cancels per unit of action: a weak bend there counts less.
_LATER = 10.0


class Block:
    """`laws` has the fitted law of the action at each of the `stages`."""

    def __init__(self, shared: Shared, stages: Sequence[Rows], laws: Sequence[Law]) -> None:
        self._used = [affordable(rows) for rows in stages]
        self._stages = [
            rows if len(used) == len(rows) else rows.take(used)
            for rows, used in zip(stages, self._used, strict=True)
        ]
        self._shared = shared
        self._laws = {rows.history.stage: law for rows, law in zip(stages, laws, strict=True)}
        actions = self._stacked("action")
        self._basis = ActionBasis.fit(shared.space, actions, softness=shared.softness)

    def fit_outcomes(self, targets: Sequence[Array]) -> Fitted:
        """From each stage's (targets, rows) values, a function that gives (targets, units)."""
        pairs = zip(targets, self._used, strict=True)
        stacked = np.hstack([values.take(used, axis=1) for values, used in pairs])
        sized = self._are_sized(stacked)
        fits = [
            (chosen, (self._sized_model if kind else self._model).fit_each(stacked[chosen]))
            for kind in (False, True)
            if (chosen := sized == kind).any()
        ]
        used = np.array([values.any(axis=1) for values in targets])
        live = dict(zip(self._laws, used, strict=True))

        def q(history: History, action: Array) -> Array:
            values = np.empty((len(stacked), len(history)))
            for chosen, fitted in fits:
                values[chosen] = fitted(history, action)
            return values * live[history.stage][:, None]

        return q

    def fit_weight(self, kernel: PerturbationKernel) -> Fitted:
        """The weight of the fitted law, moved toward a balancing one if that is far steadier."""

        def of_law(history: History, action: Array) -> Array:
            law, key = self._laws[history.stage](history), (of_law, action.tobytes())
            return history.cached(key, lambda: kernel.forward(history, action, law))

        stages = [replace(rows, kernel=kernel) for rows in self._stages]
        if all(law.plain for law in self._laws.values()):
            return of_law
        if (balancing := self._balancing(stages)) is None:
            return of_law
        # A thin stage is quicker whole, since its features are at hand.
        compared = [thinned(rows, max(_COMPARED_ROWS // len(stages), THIN)) for rows in stages]
        share = self._share(of_law, balancing, compared)
        return of_law if share == 1 else Blend(of_law, balancing, share)

    def _share(self, of_law: Fitted, balancing: Fitted, stages: list[Rows]) -> float:
        pairs = [(rows, rows.sample_weight * self._size(rows.history)[1] ** 2) for rows in stages]
        steady = sum(balancing(rows.history, rows.action) ** 2 @ noise for rows, noise in pairs)
        draws = sum(map(len, self._stages)) / self._shared.redundancy
        seen, foreseen, share = 0.0, 0.0, 1.0
        for rows, noise in pairs if steady > 0 else ():
            seen += of_law(rows.history, rows.action) ** 2 @ noise
            # For the law's own weight E[H^2] = E[L H], which also counts actions that are too rare
            # to be among these rows.
            foreseen += rows.stencil().apply(partial(of_law, rows.history)) @ noise
            if not (share := share_of_law(max(seen, foreseen) / steady, draws)):
                break  # later stages only add to the law's variance
        return share

    def _balancing(self, stages: list[Rows]) -> Fitted | None:
        stages = [thinned(rows, _BALANCED_ROWS // len(stages)) for rows in stages]
        if (strength := self._strength(stages)) is None:
            return None
        model = self._sized_model if self._sized else self._model
        now, later = model.action_penalties(np.array([*map(self._stacked, ("outcome", "target"))]))
        penalties = np.minimum(now, later * (_LATER if self._stacked("outcome").any() else 1))
        sizes, redundancy = [self._size(r.history)[0] for r in stages], self._shared.redundancy
        return fit_balancing(
            stages, self._basis, self._features, penalties, strength, sizes, redundancy
        )

    def _strength(self, stages: list[Rows]) -> Callable[[History], Array] | None:
        """How hard the kernel pushes each history; None if it pushes them in different ways."""
        if self._basis.softness is not None:
            limits = np.quantile(self._stacked("action"), [0.02, 0.98])
            return partial(self._push_in_logs, stages[0], limits)
        return common_strength([thinned(rows, _GLANCE // len(stages)) for rows in stages])

    def _push_in_logs(self, rows: Rows, limits: Array, history: History) -> Array:
        """A shift of 1 is a long way for a small market, and nothing for a large one."""
        typical = cast(StageLaw, self._laws[history.stage]).typical_action(history).clip(*limits)
        stencil = replace(rows, history=history, action=typical).stencil()
        return stencil.apply(lambda action: self._basis.line(action)[0])

    def _size(self, history: History) -> tuple[Array, Array]:
        if self._shared.size is None or not self._sized:
            return np.ones(len(history)), np.ones(len(history))
        return self._shared.size(history)

    @cached_property
    def _sized(self) -> bool:
        return bool(self._are_sized(self._stacked("target")[None])[0])

    def _are_sized(self, targets: Array) -> Array:
        if (size := self._shared.size) is None:
            return np.zeros(len(targets), dtype=bool)
        return grows_with(np.concatenate([size(r.history)[0] for r in self._stages]), targets)

    @cached_property
    def _features(self) -> Featuriser:
        return Featuriser(self._shared, self._stages, self._laws, self._basis)

    @cached_property
    def _model(self) -> OutcomeModel:
        return OutcomeModel(self._stages, self._features, self._basis, self._shared.redundancy)

    @cached_property
    def _sized_model(self) -> OutcomeModel:
        shared = self._shared
        return OutcomeModel(
            self._stages, self._features, self._basis, shared.redundancy, shared.size
        )

    def _stacked(self, part: str) -> Array:
        return np.concatenate([getattr(rows, part) for rows in self._stages])
