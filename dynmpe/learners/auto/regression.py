"""Fit a surface to a numeric response, or to the log-odds of a 0/1 response."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dynmpe.learners.auto.candidates import Candidates, find_candidates, find_touches
from dynmpe.learners.auto.curves import Curves
from dynmpe.learners.auto.pool import Centring, Pool, quantise
from dynmpe.learners.auto.surface import Surface, weighted_sum
from dynmpe.learners.propensity import supported_odds
from dynmpe.learners.ridge import FLAT, Array, Gram, effective, fit_logistic, working_response

_STAGE_BINS = 20
_STAGE_GROUP, _TERM_GROUP = 10, 11


def fit_surface(
    centring: Centring,
    response: Array,
    controls: Array | None = None,
    inherited: Surface | None = None,
    guides: Sequence[Surface] = (),
    eager: bool = True,
) -> Surface:
    """Regress `response`, on a scale near 1, on the pool's variables and the `controls`."""
    pool, response = centring.pool, quantise(response)
    base = pool.values[:0] if controls is None else quantise(controls)
    found = find_candidates(centring, response, base, guides, eager)
    return _blend(found, _least_squares(centring, response, base), pool, inherited, guides)


def touch_up(centring: Centring, response: Array, pooled: Surface) -> Surface | None:
    """`pooled`, corrected on one stage's rows; None if it is so far off that a search is due."""
    pool = centring.pool
    residual = quantise(response - pooled(pool.values))
    if (terms := find_touches(centring, residual)) is None:
        return None
    touch = _least_squares(centring, residual, pool.values[:0])(
        Surface(terms, curves=pooled.curves)
    )
    slopes, levels = pooled.slopes[: len(pool.values)], dict.fromkeys(pool.stages, 0.0)
    here = replace(pooled, slopes=slopes, controls=touch.controls, intercepts=levels)
    return weighted_sum([1.0, 1.0], [here, touch])


def _least_squares(
    centring: Centring, response: Array, base: Array
) -> Callable[[Surface], Surface]:
    pool = centring.pool
    count = float(effective(centring.weights.astype(float)).sum()) / pool.redundancy
    target, variables, shrink = centring(response), centring.variables, count / len(pool)

    def fit(surface: Surface) -> Surface:
        columns, groups = surface.free_columns(pool, FLAT)
        columns = np.vstack([columns, base])
        free = centring(columns)
        cross = free @ variables.T
        products = np.block([[centring.gram, cross.T], [cross, free @ free.T]])
        groups = np.concatenate([pool.groups, groups, np.full(len(base), FLAT)])
        moment = np.concatenate([variables @ target, free @ target]).astype(float)
        gram = Gram.of(shrink * products, groups, count)
        solution = gram.fit(shrink * moment, shrink * float(target @ target))
        slopes, others = np.split(solution.astype(np.float32), [len(variables)])
        levels = pool.stage_means(
            response - slopes @ pool.values - others @ columns, centring.weights
        )
        intercepts = dict(zip(pool.stages, levels.tolist(), strict=True))
        return replace(surface.with_solution(solution, len(variables)), intercepts=intercepts)

    return fit


def fit_odds(pool: Pool, chosen: Array, inherited: Surface | None = None) -> Surface:
    """The search runs on the working response of the fit so far, starting from a linear one."""
    bins = np.arange(len(pool.stages)) * min(len(pool.stages), _STAGE_BINS) // len(pool.stages)
    markers = bins == np.arange(bins.max() + 1)[:, None]

    def fit(surface: Surface) -> Surface:
        # Rare outcomes can be separated by a rule, so here the terms are shrunk a little.
        free, groups = surface.free_columns(pool, _TERM_GROUP)
        columns = np.vstack([pool.values, free, pool.expand(markers)], dtype=float)
        groups = np.concatenate([pool.groups, groups, np.full(len(markers), _STAGE_GROUP)])
        model = fit_logistic(columns, groups, chosen, pool.weights, pool.redundancy)
        surface = surface.with_solution(model.coefficients, len(pool.values))
        levels = model.intercept + surface.controls[bins]
        return replace(surface, intercepts=dict(zip(pool.stages, levels.tolist(), strict=True)))

    surface = fit(Surface())
    if np.ptp(chosen) > 0:
        response, curvature = working_response(chosen, surface.pooled(pool).clip(-6, 6))
        centring = Centring(pool, pool.weights * curvature)
        found = find_candidates(centring, quantise(response), pool.values[:0], (), eager=True)
        surface = _blend(found, fit, pool, inherited, ())
    return replace(surface, limits=supported_odds(surface.pooled(pool), chosen))


def _blend(
    found: Candidates,
    fit: Callable[[Surface], Surface],
    pool: Pool,
    inherited: Surface | None,
    guides: Sequence[Surface],
) -> Surface:
    """Fit each candidate, with curves for every variable known to bend, and average them."""
    related = [*found.surfaces, *guides] if found.thorough else []
    related += [] if inherited is None or inherited.curves is None else [inherited]
    curves = Curves.fit(pool, (variable for each in related for variable in each.bent_variables))
    fitted = [fit(replace(each, inherited=inherited, curves=curves)) for each in found.surfaces]
    return weighted_sum(found.shares, fitted)
