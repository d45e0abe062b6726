"""Whether the history leaves the action any variation of its own.

There is one measure: the share of the action's spread that is left. Quick regressions bound it,
which is enough to refuse a plain leak before any fitting, and the learned weights sharpen it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dynmpe import Analysis, Finding, Fit, Motion
from dynmpe.checks.tools import regression
from dynmpe.checks.tools.regression import EXACT, NEARLY, Link, closest
from dynmpe.checks.tools.wording import stage_list

_LEARNED_EXACTLY = 0.02**2  # a learner does not reach a rule's last digits


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    yield from _verdict([left for left in _regressed(analysis) if left[2].unexplained < EXACT])


def after_fit(analysis: Analysis, fit: Fit) -> Iterator[Finding]:
    if fit.learned_weights:
        found = _regressed(analysis)
        if not analysis.jumps:
            sizes = fit.diagnostics.weight_rms.items()
            found += [_implied(analysis, stage, rms) for stage, rms in sizes]  # type: ignore[arg-type]
        yield from _verdict(found)


def _verdict(found: list[tuple[int, str, Link]]) -> Iterator[Finding]:
    """From what is left of each action at each stage."""
    if not (found := [left for left in found if left[2].unexplained < NEARLY]):
        return
    stages = sorted({stage for stage, _, _ in found})
    _, name, link = min(found, key=lambda left: max(left[2].unexplained, EXACT / 2))
    exact = link.unexplained < EXACT
    text = (
        f"The action {name} is {'nearly ' * (not exact)}determined by {link.source} at "
        f"{stage_list(stages)}: the history determines it to within "
        f"{np.sqrt(max(link.unexplained, 0)):.1%} of its spread, so the effect "
        f"{'is not identified' if exact else 'rests on that little'}. If a covariate leaks the "
        "action (it is derived from it, measured after it, or belongs to the next row), remove it "
        "from covariates=. If the policy is a fixed rule, only data with random variation can help."
    )
    yield Finding("action-determined", text, stages[0], ["covariates"], exact)


def _regressed(analysis: Analysis) -> list[tuple[int, str, Link]]:
    found = []
    for part in analysis.parts:
        moving = [motion for motion in part.motions if motion.moved.any()]
        for motion in regression.affordable(moving, analysis.data):
            found += [(motion.stage, repr(name), link) for name, link in _links(motion)]
        if jumping := [motion for motion in part.motions if motion.jumps]:
            name = repr(analysis.data.schema.action.names[0])
            found.append((jumping[0].stage, name, _mirror(jumping)))
    return found


def _mirror(motions: list[Motion]) -> Link:
    """A covariate that mirrors a discrete action over all stages: in one it may by chance."""
    data = motions[0].data
    values = [np.vstack([data.baseline, data.covariates[m.stage - 1]])[:, m.rows] for m in motions]
    names = [repr(name) for name in (*data.schema.baseline, *data.schema.covariates)]
    return closest(np.hstack(values), names, np.concatenate([m.actions[:, 0] for m in motions]))


def _links(motion: Motion) -> Iterator[tuple[str, Link]]:
    """To each single variable, then in each direction of little noise that the kernel moves."""
    names, (history, actions, fit) = motion.data.schema.action.names, regression.of_action(motion)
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
            yield names[main], Link(float(share), " and ".join(leading))


def _implied(analysis: Analysis, stage: int, weight_rms: float) -> tuple[int, str, Link]:
    """The share of the action's variance that weights of this size imply is left."""
    history, action = analysis.at(stage, analysis.sample(1_200))
    space, share = history.space, 1.0
    if len(action) and weight_rms > 0:
        spread = np.subtract(*np.quantile(action.reshape(len(action), -1), [0.84, 0.16], 0)) / 2
        spread, stencil = (
            np.where(spread > 0, spread, space.scale),
            analysis.stencil(history, action),
        )
        drift, variance = (
            np.sqrt(np.mean((stencil.moment(action, power) / spread**power) ** 2, axis=0).sum())
            for power in (1, 2)
        )
        # A normal law r times narrower has weights of size drift r + variance r^2 / sqrt(2).
        root = drift + np.sqrt(drift**2 + 2 * np.sqrt(2) * variance * weight_rms)
        share = (root / (2 * weight_rms)) ** 2 or 1.0
    link = Link(0.0 if share < _LEARNED_EXACTLY else share, "the history")
    return stage, " and ".join(map(repr, space.names)), link
