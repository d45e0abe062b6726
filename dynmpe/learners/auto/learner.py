"""The default learner, and which stages it fits together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from dynmpe import Fitted, Options, Rows
from dynmpe.learners.auto.block import Block
from dynmpe.learners.auto.direction import fit_direction
from dynmpe.learners.auto.dropout import Dropout
from dynmpe.learners.auto.features import has_own_bends
from dynmpe.learners.auto.held import Held, OfWhole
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
        held = Held.find(stages)
        return Prepared(Shared.fit(stages if held is None else [*map(held.rows, stages)]), held)

    def fit_outcome(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_outcome(rows)

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.alone(rows).fit_weight(rows)

    def fit_outcomes(self, stages: Sequence[Rows], targets: Sequence[Array]) -> list[Fitted]:
        return self.prepare(stages).fit_outcomes(stages, targets)

    def fit_weights(self, stages: Sequence[Rows]) -> list[Fitted]:
        return self.prepare(stages).fit_weights(stages)

    def alone(self, rows: Rows) -> "Prepared":
        return rows.history.cached(Auto, lambda: self.prepare([rows]))


@dataclass(frozen=True, eq=False)
class Prepared:
    """The learner for one fold."""

    shared: Shared
    held: Held | None

    def fit_outcome(self, rows: Rows) -> Fitted:
        (q,) = self.fit_outcomes([rows], [rows.target[None]])
        return lambda history, action: q(history, action)[0]

    def fit_weight(self, rows: Rows) -> Fitted:
        return self.fit_weights([rows])[0]

    def fit_outcomes(self, stages: Sequence[Rows], targets: Sequence[Array]) -> list[Fitted]:
        return self._by_block(
            stages, lambda block, own: block.fit_outcomes([targets[i] for i in own])
        )

    def fit_weights(self, stages: Sequence[Rows]) -> list[Fitted]:
        kernel = self._seen(stages[0]).kernel
        return self._by_block(stages, lambda block, _: block.fit_weight(kernel))

    def _by_block(
        self, stages: Sequence[Rows], fit: Callable[[Block, list[int]], Fitted]
    ) -> list[Fitted]:
        """Thin stages go together, and any other alone. `fit` gets their positions in `stages`."""
        stages, fitted = [*map(self._seen, stages)], dict[int, Fitted]()
        thin = [index for index, rows in enumerate(stages) if self._is_thin(rows)]
        alone = [[index] for index in range(len(stages)) if index not in thin]
        for group in filter(None, [*alone, thin]):
            own = fit(self._block([stages[index] for index in group]), group)
            fitted |= dict.fromkeys(group, own if self.held is None else OfWhole(own, self.held))
        return [fitted[index] for index in range(len(stages))]

    def _seen(self, rows: Rows) -> Rows:
        return rows if self.held is None else self.held.rows(rows)

    def _is_thin(self, rows: Rows) -> bool:
        known = rows.history.stage in self.shared.stages
        return known and len(rows) < THIN and not has_own_bends(self.shared.law(rows))

    def _block(self, stages: list[Rows]) -> Block:
        first, shared = stages[0], self.shared
        if first.history.stage not in shared.stages:
            shared = first.history.cached(Shared, lambda: Shared.fit([first]))
        key = (shared, *(rows.history.stage for rows in stages))
        return first.history.cached(key, lambda: Block(shared, stages, [*map(shared.law, stages)]))
