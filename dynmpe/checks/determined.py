"""Whether the history leaves the action any variation of its own.

There is one measure: the share of the action's spread that is left. Quick regressions bound it,
which is enough to refuse a plain leak before any fitting. Large weights prompt a closer look, by
a flexible regression of the action itself: a spike or a poor fit makes large weights too.
Little is enough if it is true noise, as in a small price test on a wide catalogue.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Fit, Motion, Rows
from dynmpe.checks.tools import regression
from dynmpe.checks.tools.regression import EXACT, NEARLY, Link, closest
from dynmpe.checks.tools.steps import held_share
from dynmpe.checks.tools.wording import at, called, has_covariates, other_stages
from dynmpe.learners import Auto

_LEARNED_EXACTLY = 0.02**2  # a learner does not reach a rule's last digits
_FORECAST_UNITS, _HELD_OUT = 5000, 3  # one unit is held out for so many that are fitted
_FORESEEN = 0.98  # of the units: a few always fall on the wrong side of a learned threshold
_LEAKS = (
    " If a covariate leaks the action (it is derived from it, measured after it, or belongs to the "
    "next row), remove it from covariates=."
)


class Left(NamedTuple):
    """What is left of an action at a stage, and whether that behaves as noise."""

    stage: int
    action: str
    link: Link
    is_noise: bool = False


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    yield from _verdict(
        analysis, [left for left in _regressed(analysis) if left.link.unexplained < EXACT]
    )


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    if not fit.learned_weights:
        return
    found = _regressed(analysis)
    noisy = [left for left in found if left.is_noise]
    moving = [part.motions for part in analysis.parts if part.motions]
    # Held actions make large weights too, and have a finding of their own.
    if not analysis.jumps and not any(held_share(motions, 0) for motions in moving):
        sizes = zip(analysis.data.stages, fit.diagnostics.weight_rms, strict=True)
        suspects = [stage for stage, rms in sizes if _implied(analysis, stage, rms) < NEARLY]
        found += [] if noisy else [_forecast(analysis, stage) for stage in suspects]
    yield from _verdict(analysis, [left for left in found if not left.is_noise])
    if noisy and abs(np.average(fit.scores, weights=analysis.data.weights)) < 2 * fit.std_error(
        fit.scores
    ):
        stages, (_, name, link, _) = sorted({left.stage for left in noisy}), noisy[0]
        text = (
            f"The action {name} stays close to what {link.source} predicts{at(analysis, stages)}, "
            f"within {np.sqrt(link.unexplained):.1%} of its spread, which widens the interval."
        )
        blame = has_covariates(analysis)
        yield Finding("little-variation", text + _LEAKS * blame, stages[0], ["covariates"] * blame)


def _verdict(analysis: Analysis, found: list[Left]) -> Iterator[Finding]:
    if not (found := [left for left in found if left.link.unexplained < NEARLY]):
        return
    stages = sorted({left.stage for left in found})
    _, name, link, _ = min(found, key=lambda left: max(left.link.unexplained, EXACT / 2))
    exact, (way_out, advice) = link.unexplained < EXACT, other_stages(analysis, stages)
    blame = has_covariates(analysis)
    text = (
        f"The action {name} is {'nearly ' * (not exact)}determined by {link.source}"
        f"{at(analysis, stages)}: the history determines it to within "
        f"{np.sqrt(max(link.unexplained, 0)):.1%} of its spread, so the effect "
        f"{'is not identified' if exact else 'rests on that little'}.{_LEAKS * blame} If the "
        f"policy is a fixed rule, only data with random variation can help.{way_out}"
    )
    yield Finding("action-determined", text, stages[0], ["covariates"] * blame + advice, exact)


def _regressed(analysis: Analysis) -> list[Left]:
    found = []
    for part in analysis.parts:
        moving = [motion for motion in part.motions if motion.moved.any()]
        for motion in regression.affordable(moving, analysis.data):
            _, history, actions, fit = regression.of_action(motion)
            links = _links(motion, history, actions, fit)
            if close := [pair for pair in links if pair[1].unexplained < NEARLY]:
                name, link = min(close, key=lambda pair: max(pair[1].unexplained, EXACT / 2))
                own = actions[motion.data.schema.action.names.index(name)]
                is_noise = link.unexplained >= EXACT and _is_noise(history.values, own)
                found.append(Left(motion.stage, repr(name), link, is_noise))
        if jumping := [motion for motion in part.motions if motion.jumps]:
            name = repr(analysis.data.schema.action.names[0])
            found.append(Left(jumping[0].stage, name, _mirror(jumping)))
    return found


def _is_noise(history: NDArray, action: NDArray) -> bool:
    """Whether units that are alike, in any one variable, differ as freely as any two do."""
    left = regression.residuals(history, action[None])[0]
    strongest = history[
        np.abs(regression.ranks(history) @ regression.ranks(action[None])[0]).argmax()
    ]
    limit = max(0.2, 5 / np.sqrt(len(action)))
    if _likeness(strongest, left) > limit:
        # It follows that variable along a curve, such as a logarithm: take the curve out.
        order = np.argsort(strongest, stable=True)
        left = np.zeros(len(action))
        left[order[1:-1]] = -np.diff(action[order], 2)
        slopes = np.diff(action[order])
        if min(np.mean(slopes > 0), np.mean(slopes < 0)) < 0.25:
            return False
    return all(_likeness(values, left) <= limit for values in (*history[:50], action - left))


def _likeness(values: NDArray, left: NDArray) -> float:
    """The rank correlation between neighbours in `values`, if positive."""
    ranked = regression.ranks(left[None])[0][np.argsort(values, stable=True)]
    return float(ranked[1:] @ ranked[:-1])


def _mirror(motions: list[Motion]) -> Link:
    """A covariate that mirrors a discrete action over all stages: in one it may by chance."""
    data = motions[0].data
    values = [np.vstack([data.baseline, data.covariates[m.stage - 1]])[:, m.rows] for m in motions]
    names = [called(data, name) for name in (*data.schema.baseline, *data.schema.covariates)]
    return closest(np.hstack(values), names, np.concatenate([m.actions[:, 0] for m in motions]))


def _links(
    motion: Motion, history: regression.Recent, actions: NDArray, fit: regression.LinearFit | None
) -> Iterator[tuple[str, Link]]:
    """To each single variable, then in each direction of little noise that the kernel moves."""
    names = motion.data.schema.action.names
    for axis in np.flatnonzero(motion.moved.any(axis=0)):
        yield names[axis], closest(history.values, history.names, actions[axis])
    if fit is None:
        return
    scale: NDArray = np.where(actions.std(axis=1) > 0, actions.std(axis=1), np.inf)
    shares, directions = np.linalg.eigh(fit.unexplained)
    typical = max(motion.speed(axis).max() for axis in np.diag(1 / scale))
    for share, direction in zip(shares, directions.T, strict=True):
        if share < NEARLY and motion.speed(direction / scale).max() > 0.05 * typical:
            main = int(np.abs(direction).argmax())
            sizes = np.abs([*direction @ fit.coefficients, *np.delete(direction, main)])
            sources = [*history.names, *(repr(name) for name in names if name != names[main])]
            leading = [sources[i] for i in np.argsort(-sizes)[:3] if sizes[i] > 0.05 * sizes.max()]
            yield names[main], Link(float(share), " and ".join(dict.fromkeys(leading)))


def _implied(analysis: Analysis, stage: int, weight_rms: float) -> float:
    """The share of the action's variance that weights of this size imply is left."""
    history, action = analysis.at(stage, analysis.sample(1_200))
    space, share = history.space, 1.0
    if len(action) and weight_rms > 0:
        spread = np.subtract(*np.quantile(action.reshape(len(action), -1), [0.84, 0.16], 0)) / 2
        spread = np.where(spread > 0, spread, space.scale)
        stencil = analysis.stencil(history, action)
        drift, variance = (
            np.sqrt(np.mean((stencil.moment(action, power) / spread**power) ** 2, axis=0).sum())
            for power in (1, 2)
        )
        # A normal law r times narrower has weights of size drift r + variance r^2 / sqrt(2).
        root = drift + np.sqrt(drift**2 + 2 * np.sqrt(2) * variance * weight_rms)
        share = (root / (2 * weight_rms)) ** 2 or 1.0
    return float(share)


def _forecast(analysis: Analysis, stage: int) -> Left:
    """What a flexible regression on the history leaves of the action, on units it never saw."""
    data = analysis.sample(_FORECAST_UNITS)
    (history, action), units = analysis.at(stage, data), data.at_risk(stage)
    moved = np.flatnonzero(analysis.stencil(history, action).weights.any(axis=0))
    held = moved[:: _HELD_OUT + 1]
    training, names, shares = np.setdiff1d(moved, held), history.space.names, [1.0]
    for name, own in (
        zip(names, action.reshape(len(action), -1).T, strict=True) if held[2:].size else ()
    ):
        known = own, own, own, data.weights[units], data.groups[units]
        rows = Rows(history, *known, analysis.kernel, seed=0).take(training)
        mean = Auto.dropout_learner.fit_mean(rows, rows.target[None])
        squares = np.sort((own[held] - mean(history.take(held))[0]) ** 2)
        # Where units keep to levels of their own, the spread that counts is that over time.
        spread = np.fmin(own[moved].var(), (own - history.lag(name, fill=np.nan))[moved].var())
        shares.append(squares[: int(_FORESEEN * len(held))].mean() / spread if spread else 1.0)
    link = Link(0.0 if min(shares) < _LEARNED_EXACTLY else min(shares), "the history")
    return Left(stage, repr(names[max(int(np.argmin(shares)) - 1, 0)]), link)
