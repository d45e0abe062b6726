"""The functions of the history on which the default learner's outcome model is fitted."""

from collections.abc import Mapping, Sequence

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.action_basis import ActionBasis
from dynmpe.learners.auto.discrete import StageChances
from dynmpe.learners.auto.shared import Law, Shared
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.auto.terms import evaluate, is_linear
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.outcome import Features
from dynmpe.learners.ridge import FLAT, Array
from dynmpe.learners.variables import CURRENT, PREVIOUS

# Ridge groups.
_ACTION_TERMS, _OUTCOME_TERMS, _CURVES, _RIDGES = 6, 7, 8, 9
_AT_EXPECTED, _BY_EXPECTED, _DRIFTING_INDEXES, _DRIFTING_VARIABLES = 13, 14, 15, 16
_MIN_RIDGE_ROWS = 6000  # with fewer, refitting hidden units adds more noise than it removes bias
_MAX_MODIFIERS, _MAX_RULES = 16, 6
_TRENDS, _MAX_DRIFTING = 3, 20
_MAX_STAGE_EFFECTS = 50  # levels by stages: past it, each level's effect follows the trends


def has_own_bends(law: Law) -> bool:
    """Whether a stage needs features that the others do not share."""
    return any(mean.bends and mean.inherited is not None for mean in law.means)


class Featuriser:
    """From a history at any of some stages to its `Features`, which have the same columns."""

    def __init__(
        self, shared: Shared, stages: Sequence[Rows], laws: Mapping[int, Law], basis: ActionBasis
    ) -> None:
        self._variables, self._laws, self._basis = shared.variables, laws, basis
        self._size = shared.size
        self._groups: Array | None = None
        self._width = max(len(shared.variables(rows.history)) for rows in stages)
        self._surfaces, self._means = [shared.outcome], shared.policy.means
        if len(stages) == 1:
            self._means = (law := laws[stages[0].history.stage]).means
            if law.refitted and any(mean.bends for mean in law.means):
                self._surfaces = _own_surfaces(shared, stages[0], law)
        enough = sum(map(len, stages)) >= _MIN_RIDGE_ROWS * shared.redundancy * len(stages)
        surfaces = (*self._means, *self._surfaces) if enough else ()
        self._networks = [each.network for each in surfaces if each.network is not None]

    def __call__(self, history: History) -> Features:
        return history.cached(self, lambda: self._features(history))

    def expected(self, history: History) -> Array:
        """The mean of the action's `line`."""
        law = self._laws[history.stage]
        if isinstance(law, StageChances):
            return history.cached((self, law), lambda: np.exp(law(history).log_chances[1:]))
        return history.cached((self, law), lambda: self._basis.line(law.typical_action(history)))

    def _features(self, history: History) -> Features:
        values, groups, surfaces = self._variables(history), self._variables.groups, self._surfaces
        if len(values) < self._width:  # a lag that does not exist yet stands at its mean
            values = np.vstack([values, np.zeros((self._width - len(values), len(history)), "f")])
        found = [surface.features(values) for surface in surfaces]
        curves = [None if each.curves is None else each.curves(values) for each in surfaces]
        fitted = (each(values, *own) for each, *own in zip(surfaces, found, curves, strict=True))
        indexes = np.vstack([self._basis.condensed(self.expected(history)), *fitted])
        soft = 4 * fast_tanh(indexes / 4)
        blocks: list[tuple[Array, Array | int]] = [
            (values, groups[: len(values)]),
            (indexes, FLAT),
            (self._policy_features(history, values), _ACTION_TERMS),
            (np.vstack(found), _OUTCOME_TERMS),
            (np.vstack([soft**2, fast_tanh(2 * indexes)]), _CURVES),
        ]
        for index in (network.index(values) for network in self._networks):
            # Each hidden unit, and a narrow bump along it, with which the fit can sharpen the bend.
            blocks += [
                (fast_tanh(index), _RIDGES),
                (np.exp(-2 * np.minimum(index**2, 20)), _RIDGES),
            ]
        bends = [_ACTION_TERMS, _OUTCOME_TERMS, _RIDGES]
        if (last := surfaces[-1].curves) is not None and curves[-1] is not None:
            blocks.append((curves[-1], last.groups))
            bends += last.groups.tolist()
        current = values[self._variables.logged(CURRENT)[:_MAX_MODIFIERS]]
        if self._size is not None:
            current = np.vstack([current, np.log(self._size(history)[0]) / 2])
        rules = [term for term in surfaces[0].terms if not is_linear(term)][:_MAX_RULES]
        modifiers = [(soft, 0), (current.clip(-4, 4), 1), (evaluate(rules, values).clip(-4, 4), 2)]
        awkward = self._basis.levels is None and not all(law.plain for law in self._laws.values())
        if awkward:
            blocks += self._at_expected(history, modifiers)
        if len(self._laws) > 1:
            markers = np.equal([*self._laws], history.stage)[:, None] * np.ones(len(history))
            trends = self._trends(history.stage)
            blocks += [(markers, FLAT), *self._drifts(trends, values, indexes)]
            crowded = self._basis.width * len(markers) > _MAX_STAGE_EFFECTS
            modifiers.append((trends * np.ones(len(history)) if crowded else markers, 3))
        bent = any(mean.bends for mean in self._means)
        if self._groups is None:
            self._groups = np.concatenate([np.broadcast_to(g, len(v)) for v, g in blocks[1:]])
        derived = np.concatenate([values for values, _ in blocks[1:]], dtype=np.float32)
        modifiers = [(values.astype(np.float32, copy=False), group) for values, group in modifiers]
        confounding = tuple(bends) if bent else ()
        return Features([blocks[0], (derived, self._groups)], modifiers, confounding, awkward)

    def _policy_features(self, history: History, values: Array) -> Array:
        if len(self._laws) == 1:
            return self._laws[history.stage].features(history)
        terms = dict.fromkeys(term for mean in self._means for term in mean.terms)
        smooth = [mean.network(values) for mean in self._means if mean.network is not None]
        return np.vstack([*smooth, evaluate(list(terms), values)])

    def _at_expected(
        self, history: History, modifiers: list[tuple[Array, int]]
    ) -> list[tuple[Array, Array | int]]:
        """The action's own columns at its expected value.

        Without these, what differs between dear and cheap stores would pass for a bend in the
        response to price, which weights that do not follow the whole law would not put right.
        """
        basis, mean = self._basis, self.expected(history)
        products = basis.products(mean, np.vstack([values for values, _ in modifiers]))
        return [(basis.expand(mean)[basis.width :], _AT_EXPECTED), (products, _BY_EXPECTED)]

    def _trends(self, stage: int) -> Array:
        """A column of slow waves along the stages."""
        count = len(self._laws)
        place = ([*self._laws].index(stage) + 0.5) / count
        return np.cos(np.pi * place * np.arange(1, min(count, _TRENDS + 1), dtype="f"))[:, None]

    def _drifts(
        self, trends: Array, values: Array, indexes: Array
    ) -> list[tuple[Array, Array | int]]:
        """Slow changes by stage in the main slopes: a return shortens as the horizon nears."""
        trends = trends[:, None]
        recent = values[: min(_MAX_DRIFTING, int((self._variables.groups <= PREVIOUS).sum()))]
        return [
            ((trends * indexes).reshape(-1, values.shape[1]), _DRIFTING_INDEXES),
            ((trends * recent).reshape(-1, values.shape[1]), _DRIFTING_VARIABLES),
        ]


def _own_surfaces(shared: Shared, rows: Rows, law: Law) -> list[Surface]:
    sample = shared.sample(rows)
    own = shared.outcome_surface(sample, "outcome", law.means, shared.outcome)
    if np.array_equal(rows.outcome, rows.target):
        return [own]
    # A world that changes by stage may also hide its bends in later outcomes.
    return [own, shared.outcome_surface(sample, "target", [*law.means, own], own)]
