"""A bounded direction, learned from each unit's own score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynmpe import History
from dynmpe.learners.auto.regression import fit_surface
from dynmpe.learners.auto.stack import Centring, Stack
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.ridge import Array
from dynmpe.learners.variables import CURRENT

_MAX_ROWS = 150_000
_SOFTNESS = 0.25  # predicted gains beyond this share of their typical size get the full nudge


@dataclass(frozen=True, eq=False)
class Inputs:
    """Columns read from a history by name, so that they mean the same on any panel.

    Attributes:
        columns: (name, level) pairs; the level is None for a number.
        lagged: The names whose previous values count too.
    """

    columns: tuple[tuple[str, object], ...]
    lagged: tuple[str, ...]

    @classmethod
    def of(cls, first: History, names: Sequence[str], lagged: Sequence[str]) -> "Inputs":
        columns: list[tuple[str, object]] = []
        for name in names:
            values = first[name]
            is_text = values.dtype.kind in "OUS"
            levels = sorted(set(values.tolist()) - {None}, key=str) if is_text else [None]
            columns += [(name, level) for level in levels]
        return cls(tuple(columns), tuple(lagged))

    def __call__(self, history: History) -> Array:
        """(columns, units); there are no previous values at the first stage."""
        read = {name: history[name] for name, _ in self.columns}
        rows = [read[n] if level is None else read[n] == level for n, level in self.columns]
        rows += [history.lag(name) for name in self.lagged if history.stage > 1]
        return np.array(rows, dtype=float).reshape(-1, len(history))


@dataclass(frozen=True, eq=False)
class Direction:
    """The predicted gain from nudging each history, scaled and clipped to `[low, 1]`."""

    inputs: Inputs
    centre: Array
    spread: Array
    surface: Surface
    scale: float
    low: float

    def __call__(self, history: History) -> Array:
        values = self.inputs(history)
        values = (values - self.centre[: len(values)]) / self.spread[: len(values)]
        levels = self.surface.intercepts
        gain = self.surface(values) + levels[min(history.stage, max(levels))]
        return np.clip(gain / self.scale, self.low, 1.0)

    def __describe__(self) -> str:
        return "learned direction"


def fit_direction(
    names: Sequence[str],
    lagged: Sequence[str],
    histories: Sequence[History],
    scores: Sequence[Array],
    weights: Array,
    clusters: Array,
    low: float,
    seed: int,
) -> Direction:
    """Regress each stage's scores on its history. `weights` and `clusters` are by position."""
    inputs = Inputs.of(histories[0], names, lagged)
    stride = max(1, sum(map(len, histories)) // _MAX_ROWS)
    histories = [history.take(np.arange(0, len(history), stride)) for history in histories]
    parts = [inputs(history) for history in histories]
    centre = parts[-1].mean(axis=1, keepdims=True)
    spread = np.sqrt(
        np.mean([((p - centre) ** 2).mean(axis=1) for p in parts if len(p) == len(centre)], axis=0)
    )[:, None]
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    units = np.concatenate([history.positions for history in histories])
    stack = Stack(
        [(part - centre[: len(part)]) / spread[: len(part)] for part in parts],
        [history.stage for history in histories],
        np.full(len(centre), CURRENT),
        weights[units],
        clusters[units],
        seed,
    )
    # Only the sign of a gain matters, so each stage's scores are put on one scale.
    response = np.concatenate([each[::stride] / (each.std() or 1.0) for each in scores])
    surface = fit_surface(Centring(stack, stack.weights), response.clip(-8, 8))
    scale = _SOFTNESS * float(np.sqrt(np.mean(surface.fitted_values(stack) ** 2))) or 1.0
    return Direction(inputs, centre, spread, surface, scale, low)
