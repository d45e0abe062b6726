"""The default learner, and which stages it fits together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from dynmpe import Fitted, Options, Rows
from dynmpe.learners.auto.block import Block
from dynmpe.learners.auto.direction import fit_direction
from dynmpe.learners.auto.dropout import Dropout
from dynmpe.learners.auto.features import has_own_bends
from dynmpe.learners.auto.sample import THIN, needed_share
from dynmpe.learners.auto.shared import Shared
from dynmpe.learners.ridge import Array


class Auto(Options):
    """Finds the rules and curves behind action and outcome, with no tuning."""

    threads: ClassVar[bool] = True
    any_kernel: ClassVar[bool] = True
    dropout_learner: ClassVar[Any] = Dropout()
    direction_learner: ClassVar[Any] = staticmethod(fit_direction)
    needed_share: ClassVar[Any] = staticmethod(needed_share)

    def prepare(self, stages: Sequence[Rows]) -> "Prepared":
        return Prepared(Shared.fit(stages))

    def fit_outcome(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_outcome(rows)

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_weight(rows)

    def fit_outcomes(self, stages: Sequence[Rows], targets: Sequence[Array]) -> list[Fitted]:
        return self.prepare(stages).fit_outcomes(stages, targets)

    def fit_weights(self, stages: Sequence[Rows]) -> list[Fitted]:
        return self.prepare(stages).fit_weights(stages)

    def alone(self, rows: Rows) -> "Prepared":
        return rows.history.cached(Auto, lambda: Prepared(Shared.fit([rows])))


@dataclass(frozen=True, eq=False)
class Prepared:
    """The learner for one fold."""

    shared: Shared

    def fit_outcome(self, rows: Rows) -> Fitted:
        (q,) = self.fit_outcomes([rows], [rows.target[None]])
        return lambda history, action: q(history, action)[0]

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.fit_weights([rows])[0]

    def fit_outcomes(self, stages: Sequence[Rows], targets: Sequence[Array]) -> list[Fitted]:
        fitted: dict[int, Fitted] = {}
        for members, block in self._blocks(stages):
            fitted |= dict.fromkeys(members, block.fit_outcomes([targets[i] for i in members]))
        return [fitted[index] for index in range(len(stages))]

    def fit_weights(self, stages: Sequence[Rows]) -> list[Fitted]:
        fitted: dict[int, Fitted] = {}
        for members, block in self._blocks(stages):
            fitted |= dict.fromkeys(members, block.fit_weight(stages[0].kernel))
        return [fitted[index] for index in range(len(stages))]

    def _blocks(self, stages: Sequence[Rows]) -> list[tuple[list[int], Block]]:
        """Thin stages go together, and any other alone. Members are positions in `stages`."""
        thin = [index for index, rows in enumerate(stages) if self._is_thin(rows)]
        groups = [[index] for index in range(len(stages)) if index not in thin] + [thin] * bool(
            thin
        )
        return [(group, self._block([stages[index] for index in group])) for group in groups]

    def _is_thin(self, rows: Rows) -> bool:
        known = rows.history.stage in self.shared.stages
        return known and len(rows) < THIN and not has_own_bends(self.shared.law(rows))

    def _block(self, stages: list[Rows]) -> Block:
        first = stages[0]
        shared = (
            self.shared if first.history.stage in self.shared.stages else Auto().alone(first).shared
        )
        key = (shared, *(rows.history.stage for rows in stages))
        return first.history.cached(key, lambda: Block(shared, stages, [*map(shared.law, stages)]))
