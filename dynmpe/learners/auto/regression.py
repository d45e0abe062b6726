"""Fit a surface to a numeric response, or to the log-odds of a 0/1 response."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dynmpe.learners.auto.candidates import Candidates, find_candidates, find_touches
from dynmpe.learners.auto.curves import Curves
from dynmpe.learners.auto.stack import Centring, Stack, quantise
from dynmpe.learners.auto.surface import Surface, weighted_sum
from dynmpe.learners.logistic import fit_logistic, working_response
from dynmpe.learners.ridge import FLAT, Array, Gram, LinearModel, effective

_STAGE_BINS, _ROWS_A_COLUMN = 20, 3
_STAGE_GROUP, _TERM_GROUP = 10, 11


def fit_surface(
    centring: Centring,
    response: Array,
    controls: Array | None = None,
    inherited: Surface | None = None,
    guides: Sequence[Surface] = (),
    eager: bool = True,
) -> Surface:
    """Regress `response`, on a scale near 1, on the stack's variables and the `controls`."""
    stack, response = centring.stack, quantise(response)
    base = stack.values[:0] if controls is None else quantise(controls)
    found = find_candidates(centring, response, base, guides, eager)
    return _blend(found, _least_squares(centring, response, base), stack, inherited, guides)


def refit_surface(centring: Centring, response: Array, controls: Array, found: Surface) -> Surface:
    """As `fit_surface`, with the shapes that were `found` for much the same response."""
    return _least_squares(centring, quantise(response), quantise(controls))(found)


def touch_up(centring: Centring, response: Array, shared: Surface) -> Surface | None:
    """`shared`, corrected on one stage's rows; None if it is so far off that a search is due."""
    stack = centring.stack
    residual = quantise(response - shared(stack.values))
    if (terms := find_touches(centring, residual)) is None:
        return None
    touch = _least_squares(centring, residual, stack.values[:0])(
        Surface(terms, curves=shared.curves)
    )
    slopes, levels = shared.slopes[: len(stack.values)], dict.fromkeys(stack.stages, 0.0)
    here = replace(shared, slopes=slopes, controls=touch.controls, intercepts=levels)
    return weighted_sum([1.0, 1.0], [here, touch])


def _least_squares(
    centring: Centring, response: Array, base: Array
) -> Callable[[Surface], Surface]:
    stack = centring.stack
    count = float(effective(centring.weights.astype(float)).sum()) / stack.redundancy
    target, variables, shrink = centring(response), centring.variables, count / len(stack)

    def fit(surface: Surface) -> Surface:
        columns, groups = surface.free_columns(stack, FLAT)
        columns = np.vstack([columns, base])
        free = centring(columns)
        cross = free @ variables.T
        products = np.block([[centring.gram, cross.T], [cross, free @ free.T]])
        groups = np.concatenate([stack.groups, groups, np.full(len(base), FLAT)])
        moment = np.concatenate([variables @ target, free @ target]).astype(float)
        gram = Gram.of(shrink * products, groups, count)
        moment, total = shrink * moment, shrink * float(target @ target)
        # A group with nearly a column for each row would fit the action's own noise.
        crowded = groups * (np.bincount(groups)[groups] * _ROWS_A_COLUMN > count)
        solution = gram.solve(
            moment, gram.pruned(gram.penalties(moment, total), moment, total, crowded)
        )
        slopes, others = np.split(solution.astype(np.float32), [len(variables)])
        levels = stack.stage_means(
            response - slopes @ stack.values - others @ columns, centring.weights
        )
        intercepts = dict(zip(stack.stages, levels.tolist(), strict=True))
        return replace(surface.with_solution(solution, len(variables)), intercepts=intercepts)

    return fit


def fit_odds(stack: Stack, chosen: Array, inherited: Surface | None, search: bool) -> Surface:
    """The search runs on the working response of the fit so far, starting from a linear one."""
    bins = np.arange(len(stack.stages)) * min(len(stack.stages), _STAGE_BINS) // len(stack.stages)
    markers = bins == np.arange(bins.max() + 1)[:, None]

    def fit(surface: Surface, linear: Surface | None = None) -> Surface:
        # Rare outcomes can be separated by a rule, so here the terms are shrunk a little.
        free, groups = surface.free_columns(stack, _TERM_GROUP)
        columns = np.vstack([stack.values, free, stack.expand(markers)], dtype=np.float32)
        groups = np.concatenate([stack.groups, groups, np.full(len(markers), _STAGE_GROUP)])
        start = None
        if linear is not None:
            known = np.concatenate([linear.slopes, np.zeros(len(free)), linear.controls])
            start = LinearModel(linear.intercepts[stack.stages[0]] - linear.controls[0], known)
        model = fit_logistic(columns, groups, chosen, stack.weights, stack.redundancy, start)
        surface = surface.with_solution(model.coefficients, len(stack.values))
        levels = model.intercept + surface.controls[bins]
        return replace(surface, intercepts=dict(zip(stack.stages, levels.tolist(), strict=True)))

    surface = fit(Surface())
    if search and np.ptp(chosen) > 0:
        response, curvature = working_response(chosen, surface.fitted_values(stack).clip(-6, 6))
        centring = Centring(stack, stack.weights * curvature)
        found = find_candidates(centring, quantise(response), stack.values[:0], (), eager=True)
        surface = _blend(found, partial(fit, linear=surface), stack, inherited, ())
    return surface


def _blend(
    found: Candidates,
    fit: Callable[[Surface], Surface],
    stack: Stack,
    inherited: Surface | None,
    guides: Sequence[Surface],
) -> Surface:
    """Fit each candidate, with curves for every variable known to bend, and average them."""
    related = [*found.surfaces, *guides] if found.thorough else []
    related += [] if inherited is None or inherited.curves is None else [inherited]
    curves = Curves.fit(stack, (variable for each in related for variable in each.bent_variables))
    fitted = [fit(replace(each, inherited=inherited, curves=curves)) for each in found.surfaces]
    return weighted_sum(found.shares, fitted)
