"""The varying-coefficient ridge model of `q`: history, action and their products."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynmpe import Fitted, History, Rows
from dynmpe.learners.action_basis import BROAD, FINE, ActionBasis
from dynmpe.learners.ridge import FLAT, Array
from dynmpe.learners.ridge_design import Design

_INTERACTION, _ADDITIVE = 23, 30  # ridge groups


@dataclass(frozen=True, eq=False)
class Features:
    """Functions of the history, on a scale near 1, as blocks of (columns, units).

    The first block has the plain variables. `modifiers` are those that may change the action's
    effect. `confounding` are the groups that also move the action: shrinking those biases the
    estimate, while their noise averages out.
    If `sparse`, the action's effect bends or varies only on clear evidence: where the weights do
    not follow the whole law, a bend that is noise goes into the estimate and not into its error.
    """

    blocks: list[tuple[Array, Array | int]]
    modifiers: list[tuple[Array, int]]
    confounding: tuple[int, ...] = ()
    sparse: bool = False


class OutcomeModel:
    """The design for `q` at one or more stages, built once and fitted to any number of targets.

    `size` gives each history's size and the spread of its noise. With it, `q` is the size times
    the ridge, and is fitted by weighted least squares.
    """

    def __init__(
        self,
        stages: Sequence[Rows],
        features: Callable[[History], Features],
        action: ActionBasis,
        redundancy: float = 1.0,
        size: Callable[[History], tuple[Array, Array]] | None = None,
    ) -> None:
        self._features, self._action, self._size = features, action, size
        own = [self._blocks(rows) for rows in stages]
        first = features(stages[0].history)
        groups = np.concatenate([np.broadcast_to(g, len(values)) for values, g in own[0]])
        self._ends = np.cumsum([len(values) for values, _ in own[0]])[:-1]
        weights, self._sizes = np.hstack([rows.sample_weight for rows in stages]), np.ones(1)
        if size is not None:
            self._sizes, noise = np.hstack([size(rows.history) for rows in stages])
            weights = weights * (self._sizes / noise) ** 2
        self._history_blocks = len(first.blocks)
        self._lengths = {rows.history.stage: len(rows) for rows in stages}
        of_action = np.arange(len(groups)) >= self._ends[self._history_blocks - 1]
        # Broad and fine steps stand or fall together: either alone would misplace a sharp bend.
        doubted = np.where(groups == FINE, BROAD, groups) * of_action * (groups < _ADDITIVE)
        doubted *= first.sparse
        precision = np.result_type(*(values for values, _ in first.blocks))
        blocks = [[values.astype(precision, copy=False) for values, _ in stage] for stage in own]
        self._design = Design(blocks, groups, weights, first.confounding, redundancy, doubted)

    def fit(self, target: Array) -> Fitted:
        q = self.fit_each(target[None])
        return lambda history, action: q(history, action)[0]

    def fit_each(self, targets: Array) -> Fitted:
        """From (targets, rows) values, a function that gives (targets, units)."""
        relative, factors = self._relative(targets)
        model, basis = self._design.fit_each(relative), self._action
        parts, split = np.split(model.coefficients, self._ends, axis=1), self._history_blocks

        def history_part(history: History) -> tuple[Array, Array]:
            own = self._bounded(history)
            level = sum(c @ values for c, (values, _) in zip(parts, own.blocks, strict=False))
            slopes = sum(
                basis.modified(len(values)).T @ c.reshape(len(c), -1, len(values)) @ values
                for c, (values, _) in zip(parts[split + 1 :], own.modifiers, strict=False)
                if c.size
            )
            return model.intercept[:, None] + level, np.asarray(slopes)

        def q(history: History, action: Array) -> Array:
            level, slopes = history.cached(history_part, lambda: history_part(history))
            columns = history.cached((basis, action.tobytes()), lambda: basis(action))
            line = columns[: basis.width]
            values = level + parts[split] @ columns + (slopes * line).sum(axis=-2)
            if self._size is None:
                return values
            values = self._size(history)[0] * values + parts[-1] @ self._additive(history, line)
            return factors[history.stage] * values

        return q

    def action_penalties(self, targets: Array) -> Array:
        """Each target's penalties on the action's columns, then on the products."""
        penalties = self._design.penalties(self._relative(targets)[0])
        parts = np.split(penalties, self._ends, axis=1)
        return np.hstack(parts[self._history_blocks : None if self._size is None else -1])

    def _relative(self, targets: Array) -> tuple[Array, dict[int, Array]]:
        """The targets over the size and a factor for each stage, since late returns are short."""
        if self._size is None:
            return targets, {}
        parts = np.split(targets / self._sizes, np.cumsum([*self._lengths.values()])[:-1], axis=1)
        factors = [np.abs(part).mean(axis=1, keepdims=True).clip(1e-300) for part in parts]
        relative = np.hstack([part / factor for part, factor in zip(parts, factors, strict=True)])
        return relative, dict(zip(self._lengths, factors, strict=True))

    def _bounded(self, history: History) -> Features:
        """A size times a long-tailed variable would grow as its square, past the training rows."""
        own = self._features(history)
        if self._size is None:
            return own
        return replace(own, blocks=[(values.clip(-3, 3), group) for values, group in own.blocks])

    def _blocks(self, rows: Rows) -> list[tuple[Array, Array | int]]:
        own, basis = self._bounded(rows.history), self._action
        line = basis.line(rows.action).astype(own.blocks[-1][0].dtype)
        blocks = [*own.blocks, (basis.expand(line), basis.groups)]
        blocks += [(basis.products(line, m), _INTERACTION + group) for m, group in own.modifiers]
        if self._size is not None:
            added = self._additive(rows.history, line)
            groups = _ADDITIVE + np.append(np.full(1 + len(line), FLAT), own.blocks[0][1])
            blocks.append((added / self._size(rows.history)[0], groups))
        return blocks

    def _additive(self, history: History, line: Array) -> Array:
        """The columns that the size does not multiply, so that a linear model is a special case."""
        variables = self._features(history).blocks[0][0]
        return np.vstack([np.ones(len(history)), self._action.unlogged(line), variables])
