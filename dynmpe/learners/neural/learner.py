"""The neural learner: three networks a fold, each shared by all of its stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynmpe import Fitted, Rows
from dynmpe.learners.implied import corrected, encode
from dynmpe.learners.neural.inputs import Columns, Inputs
from dynmpe.learners.neural.network import Network, Problem, import_torch, train
from dynmpe.learners.neural.settings import Settings
from dynmpe.learners.neural.stage import Outcome, Stage, Weight, design_of, riesz_problem
from dynmpe.learners.ridge import Array

_HELD_OUT = 6  # one cluster in this many decides when to stop
_MAX_HELD_ROWS = 3000
_MAX_THRESHOLD_ROWS = 8000
_MAX_CELLS = 20_000_000  # of all stages' histories together; past it, networks see a sample
_LEAST_SAMPLE = 1000  # rows a stage


class Neural(Settings):
    """Feedforward networks for `q`, and for `H` on the Riesz loss. It needs PyTorch."""

    def prepare(self, stages: Sequence[Rows]) -> "Trained":
        """Train on all of a fold's stages at once."""
        trainer = Trainer(self, stages)
        return Trained(trainer.stages, trainer.outcome_network(), trainer.weight_network())

    def fit_outcome(self, rows: Rows) -> Fitted:
        """Estimate `q` from one stage alone."""
        trainer = Trainer(self, [rows])
        return _outcome(rows, trainer.stages[rows.history.stage], trainer.outcome_network())

    def fit_weight(self, rows: Rows) -> Fitted:
        """Estimate `H` from one stage alone."""
        trainer = Trainer(self, [rows])
        return _weight(rows, trainer.stages[rows.history.stage], trainer.weight_network())


@dataclass(frozen=True, eq=False)
class Trained:
    """A fold's networks. What is left to fit at a stage is linear."""

    stages: dict[int, Stage]
    outcome_network: Network
    weight_network: Network

    def fit_outcome(self, rows: Rows) -> Fitted:
        return _outcome(rows, self.stages[rows.history.stage], self.outcome_network)

    def fit_weight(self, rows: Rows) -> Fitted:
        return _weight(rows, self.stages[rows.history.stage], self.weight_network)


def _outcome(rows: Rows, stage: Stage, network: Network) -> Outcome:
    design = design_of(stage.outcome_columns(rows.history, rows.action, network), rows)
    return Outcome(stage, network, design.fit(rows.target))


def _weight(rows: Rows, stage: Stage, network: Network) -> Fitted:
    """The shared network, with a closed-form correction if this stage clearly needs one."""
    return corrected(rows, Weight(stage, network, rows.kernel), stage.weight_columns)


class Trainer:
    """Trains the history network at once, and on request the two that also see the action."""

    def __init__(self, settings: Settings, stages: Sequence[Rows]) -> None:
        import_torch()
        self._settings = settings
        self._rng = np.random.default_rng(stages[0].seed)
        self._rows = _sample(stages, self._rng)
        cluster = np.concatenate([rows.cluster for rows in self._rows])
        clusters = self._rng.permutation(np.unique(cluster))
        self._held = np.isin(cluster, clusters[: len(clusters) // _HELD_OUT])

        inputs = Inputs.of([rows.history for rows in self._rows])
        problem = self._history_problem(inputs)
        some = problem.take(self._rng.permutation(len(cluster))[:_MAX_THRESHOLD_ROWS])
        inputs = inputs.with_thresholds(some.history, some.linear[:, 0])
        network = self._train(self._history_problem(inputs) if inputs.thresholds else problem)
        self._fits = [(rows, *Stage.fit(rows, inputs, network)) for rows in self._rows]
        self.stages = {rows.history.stage: stage for rows, stage, _ in self._fits}

    def outcome_network(self) -> Network:
        """What the linear part leaves of the outcome and the return, given history and action."""
        problems = []
        for rows, stage, _ in self._fits:
            columns = stage.outcome_columns(rows.history, rows.action, None)
            point = stage.noise.coordinates(stage.read(rows.history)[1], rows.action)
            problems.append(_least_squares(rows, columns, point, [rows.outcome, rows.target]))
        return self._train(self._stack(problems))

    def weight_network(self) -> Network:
        """What the implied law leaves of `H`."""
        return self._train(self._stack([riesz_problem(*fit) for fit in self._fits]))

    def _history_problem(self, inputs: Inputs) -> Problem:
        problems = []
        for rows in self._rows:
            targets = [*encode(rows.history.space, rows.action).T, rows.outcome, rows.target]
            nothing = np.empty((len(rows), 0))
            problems.append(_least_squares(rows, inputs(rows.history), nothing, targets))
        return self._stack(problems)

    def _stack(self, problems: list[Problem]) -> Problem:
        """All stages as one weighted problem; stencils of fewer points are padded with zeros."""
        count = max(problem.points.shape[1] for problem in problems)

        def pad(values: Array) -> Array:
            return np.pad(values, [(0, 0), (0, count - values.shape[1]), (0, 0)])

        padded = [p._replace(points=pad(p.points), linear=pad(p.linear)) for p in problems]
        history, points, square, linear = (
            np.concatenate(parts, dtype=np.float32) for parts in zip(*padded, strict=True)
        )
        weight = np.concatenate([rows.sample_weight for rows in self._rows])[:, None]
        weight = weight / weight.mean()
        return Problem(history, points, square * weight, linear * weight[..., None])

    def _train(self, problem: Problem) -> Network:
        held = self._rng.permutation(np.flatnonzero(self._held))[:_MAX_HELD_ROWS]
        return train(problem.take(~self._held), problem.take(held), self._settings, self._rng)


def _sample(stages: Sequence[Rows], rng: np.random.Generator) -> list[Rows]:
    """Rows with histories of their own, so that what training caches on them goes with it."""
    width = sum(len(block.names) for block in stages[-1].history.blocks()) + 20
    size = max(_MAX_CELLS // (width * len(stages)), _LEAST_SAMPLE)
    return [rows.take(np.sort(rng.permutation(len(rows))[:size])) for rows in stages]


def _least_squares(rows: Rows, columns: Columns, point: Array, targets: list[Array]) -> Problem:
    """Regression on the standardised residuals of the linear part."""
    design = design_of(columns, rows)
    residuals = np.zeros((len(rows), len(targets)))
    for residual, target in zip(residuals.T, targets, strict=True):
        left = target - design.fit(target)(columns.linear)
        if np.ptp(target) > 0:
            residual[:] = left / max(left.std(), 1e-3 * target.std())
    return Problem(columns.inputs, point[:, None], np.ones((len(rows), 1)), residuals[:, None])
