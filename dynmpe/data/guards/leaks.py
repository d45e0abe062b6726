"""Actions that the history determines, and covariates that give away the action or outcome."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dynmpe.core.errors import DataError
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.guards.probe import Motion, stage_list
from dynmpe.data.guards.regression import LinearFit, Recent, fit_linear, ranks, recent

T = TypeVar("T")

EXACT = 1e-8
NEARLY = 0.01
_MIN_VARIED = 10
_CELL_BUDGET = 3_000


class Link(NamedTuple):
    """The share of a variable's variance that `source` leaves unexplained."""

    unexplained: float
    source: str


def check_action(motions: list[Motion]) -> tuple[list[str], dict[int, Array]]:
    """Doubts about the actions that are moved, and by stage their (coordinates, units) noise."""
    data = motions[0].data
    names, near, residuals = data.schema.action.names, defaultdict(list), {}
    for motion in _affordable(motions, data):
        moved = motion.moved.any(axis=1)
        actions, history = motion.actions[moved].T, recent(data, motion.stage, motion.rows[moved])
        axes = np.flatnonzero(motion.moved.any(axis=0))
        links = [(names[i], closest(history.values, history.names, actions[i])) for i in axes]
        if (fit := fit_linear(history.values, actions)) is not None:
            residuals[motion.stage] = fit.residuals
            links += _linear_links(fit, history, motion, actions)
        name, link = min(links, key=lambda pair: max(pair[1].unexplained, EXACT / 2))
        if link.unexplained < EXACT:
            raise DataError(determined(name, link.source, f"at stage {motion.stage}"))
        if link.unexplained < NEARLY:
            near[name].append((motion.stage, link))
    doubts = [
        nearly_determined(name, min(link for _, link in found), stage_list([t for t, _ in found]))
        for name, found in near.items()
    ]
    return doubts, residuals


def determined(action: str, source: str, when: str) -> str:
    """The message for an action with no variation of its own."""
    return (
        f"The action {action!r} is determined by {source} {when}, so no other action is ever seen "
        "with the same history and the effect is not identified. If a covariate leaks the action "
        "(it is derived from it, measured after it, or belongs to the next row), remove it from "
        "covariates=. If the policy is a fixed rule, only data with random variation can help."
    )


def nearly_determined(action: str, link: Link, when: str) -> str:
    """The message for an action with hardly any variation of its own."""
    return (
        f"The action {action!r} is nearly determined by {link.source} at {when}: only "
        f"{100 * link.unexplained:.2g}% of its variance is left, and the estimate rests on that. "
        "If a covariate leaks the action, remove it from covariates=."
    )


def closest(values: Array, names: Sequence[str], target: Array) -> Link:
    """Of some (variables, units) values, the nearest to a monotone function of `target`."""
    # Only variables that order most pairs of units as the target does are worth ranking.
    pairs = min(len(target) // 2, 200)
    first, second = slice(pairs), slice(len(target) // 2, len(target) // 2 + pairs)
    agree = np.sign(values[:, first] - values[:, second]) * np.sign(target[first] - target[second])
    suspects = np.flatnonzero(np.abs(agree.sum(axis=1)) >= 0.6 * np.abs(agree).sum(axis=1))
    if not len(suspects) or (target != np.sort(target)[len(target) // 2]).sum() < _MIN_VARIED:
        return Link(1.0, "")
    unexplained = 1 - (ranks(values[suspects]) @ ranks(target[None])[0]) ** 2
    return Link(float(unexplained.min()), names[suspects[unexplained.argmin()]])


def check_outcome(data: Trajectories) -> list[str]:
    """Doubts about covariates that track the outcome which follows them."""
    name, near = data.schema.outcome, defaultdict(list)
    for stage in _affordable(range(1, data.horizon + 1), data):
        rows = np.flatnonzero(data.lengths - data.unfinished >= stage)
        if len(rows) < 2 * _MIN_VARIED or np.ptp(outcome := data.outcomes[stage - 1, rows]) == 0:
            continue
        history = recent(data, stage, rows)
        link = closest(*_among(history, "baseline", "current", "earlier"), outcome)
        if link.unexplained < EXACT:
            raise DataError(
                f"The covariate {link.source} leaks the outcome {name!r}: at stage {stage} one "
                "determines the other, which hides any effect of the action. Covariates must be "
                "measured before that row's action: remove it from covariates=. Earlier outcomes "
                "enter the history by themselves."
            )
        if link.unexplained < NEARLY:
            # An outcome that hardly moves is tracked as closely by its own past.
            past = closest(*_among(history, "outcome"), outcome)
            if link.unexplained < past.unexplained / 10 and (stage > 1 or data.horizon == 1):
                near[f"{link.source} almost determines the outcome {name!r}"].append(stage)
        if (action := data.actions[stage - 1, 0, rows]).all():
            factor = closest(*_among(history, "current", "baseline"), outcome / action)
            if factor.unexplained < 1e-4 < link.unexplained / 10:
                near[f"{factor.source} times the action gives the outcome {name!r}"].append(stage)
    return [
        f"The covariate {finding} at {stage_list(stages)}. If it is measured after the action it "
        "leaks the outcome and hides the effect: remove it from covariates=."
        for finding, stages in near.items()
    ]


def _among(history: Recent, *kinds: str) -> tuple[Array, list[str]]:
    chosen = [i for i, kind in enumerate(history.kinds) if kind in kinds]
    return history.values[chosen], [history.names[i] for i in chosen]


def _linear_links(
    fit: LinearFit, history: Recent, motion: Motion, actions: Array
) -> Iterator[tuple[str, Link]]:
    """The directions in which the action has little noise of its own and the kernel moves it."""
    names, scale = motion.data.schema.action.names, actions.std(axis=1)
    scale = np.where(scale > 0, scale, np.inf)
    shares, directions = np.linalg.eigh(fit.unexplained)
    for share, direction in zip(shares, directions.T, strict=True):
        if share >= NEARLY:
            return
        typical = max(motion.speed(axis).max() for axis in np.diag(1 / scale))
        if motion.speed(direction / scale).max() <= 0.05 * typical:
            continue
        main = int(np.abs(direction).argmax())
        sizes = np.abs([*direction @ fit.coefficients, *np.delete(direction, main)])
        sources = [*history.names, *(repr(name) for name in names if name != names[main])]
        leading = [sources[i] for i in np.argsort(-sizes)[:3] if sizes[i] > 0.05 * sizes.max()]
        yield names[main], Link(float(share), " and ".join(leading))


def _affordable(stages: Sequence[T], data: Trajectories) -> list[T]:
    """Every stage, or an even spread of them in a long and wide panel."""
    width = 2 * len(data.schema.covariates) + len(data.schema.baseline) + 2
    count = min(len(stages), max(4, _CELL_BUDGET // width))
    return [stages[i] for i in np.linspace(0, len(stages) - 1, count).round().astype(int)]
