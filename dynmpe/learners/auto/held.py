"""The coordinates of a vector action that the kernel leaves alone count as history.

The weights need only the law of what moves given all else. Learned as such, it can follow the
other coordinates through any rule or curve, and so can the outcome model.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from dynmpe import ActionLaw, ActionSpace, Fitted, History, PerturbationKernel, Rows, Stencil
from dynmpe.learners.ridge import Array


@dataclass(frozen=True, eq=False)
class Held:
    """`moved` marks the coordinates that are still the action."""

    moved: Array

    @classmethod
    def find(cls, stages: Sequence[Rows]) -> "Held | None":
        """None unless the kernel moves some coordinates and holds others."""
        moved = np.zeros(len(stages[0].history.space.names), dtype=bool)
        for rows in stages if len(moved) > 1 else ():
            stencil = rows.stencil()
            moved |= (stencil.points != rows.action)[stencil.weights != 0].any(axis=0)
        return cls(moved) if moved.any() and not moved.all() else None

    def rows(self, rows: Rows) -> Rows:
        kernel = rows.history.cached((self, id(rows.kernel)), lambda: _Kernel(rows.kernel, self))
        history, action = self.history(rows.history, rows.action), self.part(rows.action)
        return replace(rows, history=history, action=action, kernel=kernel)

    def history(self, history: History, action: Array) -> History:
        others = action[:, ~self.moved]
        given = history.cached((self, others.tobytes()), lambda: _Given(history, others, self))
        return cast(History, given)

    def part(self, action: Array) -> Array:
        """What moves of (..., coordinates) values, without that axis if it is one coordinate."""
        return action[..., self.moved] if self.moved.sum() > 1 else action[..., self.moved.argmax()]


@dataclass(frozen=True, eq=False)
class OfWhole:
    """A function that was `fitted` to `Held.rows`, as one of the whole action."""

    fitted: Fitted
    held: Held

    @property
    def assumes_smoothness(self) -> bool:
        return getattr(self.fitted, "assumes_smoothness", False)

    def __call__(self, history: History, action: Array) -> Array:
        return self.fitted(self.held.history(history, action), self.held.part(action))


class _Given:
    """As much of a `History` as the learner reads, with the `others` among its baseline columns."""

    def __init__(self, history: History, others: Array, held: Held) -> None:
        self.history, self._others, self._held = history, others, held
        self.stage, self.derived = history.stage, history.derived
        names, moved = np.array(history.space.names, object), held.moved
        self.space = ActionSpace(tuple(names[moved]), history.space.scale[moved])
        self._names = tuple(names[~moved])

    def __len__(self) -> int:
        return len(self.history)

    def blocks(self) -> Iterator[Any]:
        baseline = next(blocks := self.history.blocks())
        values = np.vstack([self._others.T, baseline.values])
        yield baseline._replace(names=(*self._names, *baseline.names), values=values)
        yield from blocks

    def take(self, rows: Array) -> "_Given":
        return _Given(self.history.take(rows), self._others[rows], self._held)

    def cached(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """With the history itself, which the engine empties."""
        return self.history.cached((self, key), build)

    def whole(self, part: Array) -> Array:
        action, moved = np.empty((len(self), len(self._held.moved))), self._held.moved
        action[:, moved], action[:, ~moved] = part.reshape(len(self), -1), self._others
        return action


@dataclass(frozen=True, eq=False)
class _Kernel:
    kernel: PerturbationKernel
    held: Held

    def backward(self, history: Any, action: Array, step: Array) -> Stencil:
        steps = np.max(step / history.space.scale) * history.history.space.scale
        stencil = self.kernel.backward(history.history, history.whole(action), steps)
        return Stencil(self.held.part(stencil.points), stencil.weights)

    def forward(self, history: Any, action: Array, law: ActionLaw) -> Array:
        return self.kernel.forward(history.history, history.whole(action), _Law(law, self.held))

    def perturb(self, history: Any, action: Array, size: float, rng: np.random.Generator) -> Array:
        moved = self.kernel.perturb(history.history, history.whole(action), size, rng)
        return self.held.part(moved)


@dataclass(frozen=True, eq=False)
class _Law:
    """The law of the whole action but for a factor, that of the others, which no weight needs."""

    law: ActionLaw
    held: Held

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        part = self.held.part
        return self.law.log_density(part(action), None if side is None else part(side))
