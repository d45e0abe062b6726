"""Where a simulator writes its run, and the point at which a nudge enters it."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.history import History
from dynmpe.core.protocols import Nudge, Policy
from dynmpe.core.trajectories import ActionSpace, Array, Schema, Trajectories


class Logbook:
    """A simulator's record. At each stage call `act`, then `observe`.

    Args:
        nudge: As passed to `Simulator.simulate`.
        action: The action's name, or one name for each coordinate.
        outcome: The outcome's name.
        levels: The values of a discrete action. If they are text, pass and receive each action
            as its position in `levels`.

    Attributes:
        policy: Set it to the baseline policy, if known, to get oracle weights in studies.
        cluster: Set it to one label a unit if units are correlated in groups.
        weight: Set it to sampling weights if the units are not a simple random sample.
    """

    def __init__(
        self,
        nudge: Nudge | None = None,
        *,
        action: str | Sequence[str] = "action",
        outcome: str = "outcome",
        levels: Sequence[Hashable] | None = None,
    ) -> None:
        self.policy: Policy | None = None
        self.cluster: Array | None = None
        self.weight: Array | None = None
        self._nudge = nudge
        self._action_names = (action,) if isinstance(action, str) else tuple(action)
        self._outcome_name = outcome
        self._levels = None if levels is None else tuple(levels)
        self._names: tuple[str, ...] = ()
        self._covariates, self._actions, self._outcomes = _Stages(), _Stages(), _Stages()
        self._ends: list[Array] = []
        self._losses: list[Array] = []

    def act(self, covariates: Mapping[str, Array | float], action: Array) -> Array:
        """Record this stage's numeric covariates and baseline action; return the action taken."""
        if len(self._actions) != len(self._ends):
            raise PluginError("Logbook.act was called twice: call observe after each act.")
        if self._actions and tuple(covariates) != self._names:
            raise PluginError(f"Logbook.act got {list(covariates)} after {list(self._names)}.")
        action = np.array(action, dtype=float)
        units = len(action)
        self._names = tuple(covariates)
        columns = [_per_unit(name, values, units) for name, values in covariates.items()]
        self._actions.append(action.reshape(units, -1).T)
        self._covariates.append(np.array(columns).reshape(len(columns), units))
        self._outcomes.append(np.zeros(units))
        if self._nudge is not None:
            history = History(self._so_far(), len(self._actions), np.arange(units))
            action = self._nudge(history, action)
            self._actions.values[-1] = action.reshape(units, -1).T
        return action

    def observe(
        self, outcome: Array, *, ended: Array | None = None, censored: Array | None = None
    ) -> None:
        """Record this stage's outcome, and who leaves after it.

        Go on simulating every unit. Later outcomes of `ended` units count as zero; those of
        `censored` units count towards the true effect but are hidden from the estimator.
        """
        if len(self._actions) != len(self._ends) + 1:
            raise PluginError("Logbook.observe must follow Logbook.act, once a stage.")
        units = len(self._outcomes.values[-1])
        self._outcomes.values[-1] = _per_unit(self._outcome_name, outcome, units)
        for record, mask in ((self._ends, ended), (self._losses, censored)):
            record.append(_per_unit("ended or censored", 0 if mask is None else mask, units) > 0)

    def welfare(self, discount: float = 1.0) -> Array:
        """Each unit's discounted total outcome, censored stages included."""
        stages = np.arange(len(self._ends))
        alive = stages[:, None] < _first_exit(self._ends)
        return discount**stages @ (self._outcomes.values[: len(stages)] * alive)

    def trajectories(self) -> Trajectories:
        """The run as an analyst would see it."""
        if not self._ends or len(self._actions) != len(self._ends):
            raise PluginError("The Logbook is empty, or its last act has no observe.")
        data = self._so_far()
        lifetime, followed = _first_exit(self._ends), _first_exit(self._losses)
        lengths = np.minimum(lifetime, followed)
        seen = np.arange(data.horizon)[:, None] < lengths
        weights = data.weights if self.weight is None else self.weight / np.mean(self.weight)
        codes = None if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]
        arrays = (data.covariates * seen[:, None], data.baseline, data.actions * seen[:, None])
        exits = (lengths, followed < lifetime, data.unfinished)
        return Trajectories(
            data.schema, *arrays, data.outcomes * seen, *exits, weights, codes, data.positions
        )

    def _so_far(self) -> Trajectories:
        actions = self._actions.values
        schema = Schema(self._names, (), self._space(actions), self._outcome_name)
        baseline = np.empty((0, actions.shape[-1]))
        covariates, outcomes = self._covariates.values, self._outcomes.values
        return Trajectories.complete(schema, covariates, baseline, actions, outcomes)

    def _space(self, actions: Array) -> ActionSpace:
        names, levels = self._action_names, self._levels
        if len(names) != actions.shape[1]:
            raise PluginError(f"The action has {actions.shape[1]} coordinates but names {names}.")
        sample = actions[..., :5000].transpose(0, 2, 1).reshape(-1, len(names))
        scale = ActionSpace.infer(names, sample).scale
        if levels is None:
            return ActionSpace(names, scale)
        if isinstance(levels[0], str):
            return ActionSpace.infer(names, sample, levels)
        numbers = np.array(levels, dtype=float)
        order = np.argsort(numbers)
        return ActionSpace(names, scale, numbers[order], tuple(levels[i] for i in order))


class _Stages:
    """One array a stage, stacked with room to spare, so that a nudge reads them without a copy."""

    def __init__(self) -> None:
        self._room = self.values = np.empty(0)

    def __len__(self) -> int:
        return len(self.values)

    def append(self, stage: Array) -> None:
        count = len(self)
        if count and stage.shape != self.values.shape[1:]:
            raise PluginError(
                f"Logbook.act got (coordinates, units) {stage.shape} after "
                f"{self.values.shape[1:]}. Simulate every unit at every stage."
            )
        if count == len(self._room):
            self._room = np.empty((max(2 * count, 4), *stage.shape))
            self._room[:count] = self.values.reshape(count, *stage.shape)
        self._room[count] = stage
        self.values = self._room[: count + 1]


def _per_unit(name: str, values: Array | float, units: int) -> Array:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (units,)):
        raise PluginError(f"{name!r} has shape {array.shape}; the Logbook needs ({units},).")
    return np.broadcast_to(array, units).copy()


def _first_exit(exits: list[Array]) -> Array:
    """How many stages each unit completes up to its first exit."""
    flags = np.array(exits)
    return np.where(flags.any(axis=0), flags.argmax(axis=0) + 1, len(exits))
