"""Finds data on which a kernel does something, so that its checks are not empty."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.protocols import PerturbationKernel
from dynmpe.core.stencil import DEFAULT_STEP, Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import ActionSpace, Array, Schema, Trajectories
from dynmpe.testing.checks import ConformanceError, require
from dynmpe.testing.laws import clip_limits, trial_law

UNITS = 400
_HORIZON = 12
_COVARIATES = ("x1", "x2", "x3", "x4", "x5")
_MOVED, _STILL = 6, 2  # units of each kind in a scene; quadrature makes more of them slow


@dataclass(frozen=True, eq=False)
class Scene:
    """A few units at one stage."""

    history: History
    action: Array

    def repeated(self, times: int) -> "Scene":
        rows = np.repeat(np.arange(len(self.action)), times)
        return Scene(self.history.take(rows), self.action[rows])

    def stencil(self, kernel: PerturbationKernel) -> Stencil:
        step = DEFAULT_STEP * self.history.space.scale
        return kernel.backward(self.history, self.action.copy(), step)


def scenes(kernel: PerturbationKernel, data: Trajectories) -> list[Scene]:
    """Units that the kernel moves and units that it leaves, at early and late stages."""
    moving: list[Scene] = []
    still: list[Scene] = []
    for stage in range(1, int(data.lengths.max()) + 1):
        rows = data.at_risk(stage)[:UNITS]
        moved = _moved(kernel, Scene(History(data, stage, rows), data.action(stage, rows)))
        chosen = np.concatenate([rows[moved][:_MOVED], rows[~moved][:_STILL]])
        scene = Scene(History(data, stage, chosen), data.action(stage, chosen))
        (moving if moved.any() else still).append(scene)
    require(moving, "it moves no action, so there is nothing to check.")
    return [moving[i] for i in sorted({0, len(moving) // 2, len(moving) - 1})] + still[:1]


def _moved(kernel: PerturbationKernel, scene: Scene) -> Array:
    stencil, space = scene.stencil(kernel), scene.history.space
    fault = Stencil.fault(stencil, scene.action, sums=False)
    require(not fault, f"its stencil {fault}.")
    if space.levels is not None:
        require(
            np.isin(stencil.points[stencil.weights != 0], space.levels).all(),
            "its stencil leaves the levels of a discrete action.",
        )
    return (stencil.weights != 0).any(axis=0)


def default_data(kernel: PerturbationKernel) -> Trajectories:
    """The first of several made-up panels that the kernel accepts and acts on."""
    complaints: dict[str, list[str]] = {}
    for name, data in _candidates(kernel):
        try:
            scene = scenes(kernel, data)[0]
        except Exception as error:
            complaints.setdefault(str(error), []).append(name)
            continue
        try:
            kernel.forward(scene.history, scene.action.copy(), trial_law(kernel, data, scene).law())
        except DataError as error:
            complaints.setdefault(str(error), []).append(name)
            continue
        except Exception:
            pass  # the data suit it, and a later check reports the fault
        return data
    tried = "".join(
        f"\n    with {' or '.join(dict.fromkeys(names))} action: {text}"
        for text, names in complaints.items()
    )
    raise ConformanceError(
        "it works on none of the default data. If it needs its own covariates or levels, "
        f"pass simulator= or panel= to supply them.{tried}"
    )


def _candidates(kernel: PerturbationKernel) -> Iterator[tuple[str, Trajectories]]:
    # Discrete first: a kernel for continuous actions gives itself away by leaving the levels.
    rng = np.random.default_rng(0)
    stages = [s for _, part in parts_of(kernel) for s in traits(KernelTraits, part).stages or ()]
    horizon = max([_HORIZON, *stages])

    def panel(space: ActionSpace, actions: Array) -> Trajectories:
        covariates = rng.standard_normal((horizon, len(_COVARIATES), UNITS))
        schema, outcomes = Schema(_COVARIATES, (), space, "outcome"), covariates.sum(axis=1)
        return Trajectories.complete(schema, covariates, np.empty((0, UNITS)), actions, outcomes)

    def discrete(labels: list[Any]) -> Trajectories:
        is_text = any(isinstance(label, str) for label in labels)
        ordered = sorted(labels, key=str if is_text else float)
        levels = np.arange(len(labels), dtype=float) if is_text else np.array(ordered, float)
        names = [str(label) if is_text else label for label in ordered]
        space = ActionSpace(("action",), np.array([levels.std()]), levels, tuple(names))
        return panel(space, rng.choice(levels, (horizon, 1, UNITS)))

    for count in (5, 4, 3, 2, 6, 7, 8):
        yield "a discrete", discrete(list(range(count)))
    if heard := _labels_asked_for(kernel, discrete(list(range(3)))):
        others = ["other", "another"] if isinstance(heard[0], str) else [0, 1]
        yield "a discrete", discrete(list(dict.fromkeys([*heard, *others])))
    for width in range(1, 7):
        names = ("action",) if width == 1 else tuple(f"action{j + 1}" for j in range(width))
        for centre in (5.0, 0.0):
            try:
                low, high = (limit[:, None] for limit in clip_limits(kernel, width))
            except ValueError:
                continue  # the bounds are for another number of coordinates
            start = np.where(np.isfinite(low), low, np.minimum(centre - 2, high - 4))
            stop = np.where(np.isfinite(high), high, start + 4)
            actions = start + (stop - start) * rng.random((horizon, width, UNITS))
            space = ActionSpace(names, actions.std(axis=(0, 2)))
            yield "a continuous" if width == 1 else "a vector", panel(space, actions)


@dataclass(frozen=True, eq=False)
class _LabelRecorder(ActionSpace):
    """Accepts any label, and notes it."""

    heard: list[Hashable] = field(default_factory=list)

    def encode(self, label: Hashable) -> float:
        self.heard.append(label)
        return 0.0


def _labels_asked_for(kernel: PerturbationKernel, data: Trajectories) -> list[Hashable]:
    plain = data.schema.action
    space = _LabelRecorder(plain.names, plain.scale, plain.levels, plain.labels)
    data, rows = replace(data, schema=replace(data.schema, action=space)), data.at_risk(1)
    for _, part in parts_of(kernel):
        with suppress(Exception):  # every label was given the same code, which it may reject
            Scene(History(data, 1, rows), data.action(1, rows)).stencil(part)
    return space.heard
