"""Knot search: the best threshold of one variable, as a regression tree finds its split."""

from collections.abc import Container
from functools import reduce

import numpy as np

from dynmpe.learners.auto.stack import Centring, Stack
from dynmpe.learners.auto.terms import Factor, Term
from dynmpe.learners.ridge import Array

_MIN_LEAF = 12  # rows on each side of a knot, so that no term fits a few outliers
_PARTING_PRICE = 9.0  # the chi-square (z = 3) at which a term may leave a shared threshold


def best_knots(stack: Stack, variable: int, parent: Array, residual: Array) -> list[Factor]:
    """The line, and the step and hinges that add most to a line, when multiplied by `parent`."""
    starts, cuts = stack.bins(variable)
    factors = [Factor(variable)]
    if len(cuts) < 2:
        return factors + [Factor(variable, "step", float(cut)) for cut in cuts]
    x, order = stack.sorted_values(variable)[0], stack.order(variable)
    parent = parent.take(order)
    mass, pull = parent * parent, parent * residual.take(order)
    moments = np.array([mass, first := mass * x, first * x, pull, pull * x, parent != 0])
    tails = np.add.reduceat(moments, starts, axis=1).astype(float)
    tails = np.cumsum(tails[:, ::-1], axis=1)[:, ::-1]
    (m0, m1, m2, r0, r1, count), (t0, t1, t2, s0, s1, above) = tails[:, 0], tails[:, 1:]
    variance = m2 - m1**2 / max(m0, 1e-30)
    allowed = (above >= _MIN_LEAF) & (count - above >= _MIN_LEAF)
    if variance <= 1e-9 * m2 or not allowed.any():
        return factors

    def best(total: Array, with_x: Array, length: Array, with_residual: Array) -> float:
        slope = (with_x - total * m1 / m0) / variance
        left = length - total**2 / m0 - slope**2 * variance
        gain = (with_residual - total * r0 / m0 - slope * (r1 - r0 * m1 / m0)) ** 2
        usable = allowed & (left > 1e-6 * length)
        return float(cuts[np.argmax(np.where(usable, gain / left.clip(1e-30), 0))])

    step = best(t0, t1, t0, s0)
    hinge = best(t1 - cuts * t0, t2 - cuts * t1, t2 - 2 * cuts * t1 + cuts**2 * t0, s1 - cuts * s0)
    factors.append(Factor(variable, "step", step))
    return factors + [Factor(variable, "hinge", hinge, sign) for sign in (1, -1)]


def polished(
    centring: Centring,
    terms: list[Term],
    coefficients: Array,
    residual: Array,
    noise: float,
    settled: Container[Term] = (),
) -> list[Term]:
    """Move each threshold to where it fits best: in all terms that share it, then in each alone.

    A threshold stays if all terms that have it are `settled`.
    """
    stack, terms, new = centring.stack, list(terms), [term not in settled for term in terms]

    def move(cut: Factor, members: list[int], price: float) -> None:
        nonlocal residual
        jump = np.zeros(len(stack), dtype=np.float32)
        for index in members:
            for factor in (f for f in terms[index] if f.cut == cut):
                share = np.float32(coefficients[index] * factor.sign)
                others = [stack.factor(f) for f in terms[index] if f != factor]
                jump += share * reduce(np.multiply, others) if others else share
        jump *= centring.root
        partial = residual + jump * stack.factor(cut)
        if (knot := _best_threshold(stack, cut, jump, partial)) == cut.knot:
            return
        moved = partial - jump * stack.factor(cut._replace(knot=knot))
        if residual @ residual - moved @ moved > price * noise:
            residual = moved
            for index in members:
                terms[index] = tuple(
                    f._replace(knot=knot) if f.cut == cut else f for f in terms[index]
                )

    for alone in (False, True):
        sharing: dict[Factor, list[int]] = {}
        for index, term in enumerate(terms):
            for cut in {f.cut for f in term if f.shape == "step"}:
                sharing.setdefault(cut, []).append(index)
        for cut, members in sorted(sharing.items()):
            if not alone and any(new[index] for index in members):
                move(cut, members, 0.0)
            for index in members if alone and len(members) > 1 else []:
                if new[index]:
                    move(cut, [index], _PARTING_PRICE)
    return terms


def _best_threshold(stack: Stack, cut: Factor, jump: Array, partial: Array) -> float:
    """The threshold `c` that minimises the squared length of `partial - jump * (x > c)`."""
    ordered, tied = stack.sorted_values(cut.variable)
    loss = (jump * (2 * partial - jump)).take(stack.order(cut.variable)[:-1]).astype(float).cumsum()
    loss[tied] = np.inf
    ties = np.flatnonzero(loss == loss.min())  # rows outside the term leave the loss flat
    first, last = ordered[ties[0]], ordered[ties[-1] + 1]
    if not np.isfinite(loss[ties[0]]) or first <= cut.knot < last:
        return cut.knot
    return float((first + last) / 2)
