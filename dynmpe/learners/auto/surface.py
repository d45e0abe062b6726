"""A function of the history: rules and a smooth network, blended by held-out squared error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynmpe.learners.auto.curves import Curves
from dynmpe.learners.auto.network import Network, Training
from dynmpe.learners.auto.pool import Centring, Pool, quantise
from dynmpe.learners.auto.search import Search
from dynmpe.learners.auto.terms import Factor, Term, evaluate, is_linear
from dynmpe.learners.ridge import FLAT, Array, Gram, effective, fit_logistic, working_response

_ROUNDS = 8
_MAX_INPUTS = 7
_MIN_NETWORK_ROWS = 300
_STAGE_BINS = 20
_STAGE_GROUP, _TERM_GROUP = 10, 11


@dataclass(frozen=True, eq=False)
class Surface:
    """`intercept[stage] + slopes . variables + coefficients . features + bows . curves`.

    Attributes:
        terms: Strongest first.
        inherited: A surface fitted on all stages, whose value is one of this one's features.
        controls: The coefficients of the columns that were controlled for, which are left out.
    """

    terms: tuple[Term, ...]
    network: Network | None
    inherited: "Surface | None"
    curves: Curves | None
    slopes: Array
    coefficients: Array
    bows: Array
    controls: Array
    intercepts: dict[int, float]

    @property
    def bends(self) -> bool:
        return bool(self.bent_variables)

    @property
    def bent_variables(self) -> list[int]:
        smooth = [] if self.network is None else self.network.inputs.tolist()
        return smooth + [f.variable for term in self.terms if not is_linear(term) for f in term]

    def features(self, values: Array) -> Array:
        """The inherited surface, the network and the terms, as far as it has them."""
        smooth = [part(values) for part in (self.inherited, self.network) if part is not None]
        return np.vstack([*smooth, evaluate(self.terms, values)])

    def __call__(self, values: Array, features: Array | None = None) -> Array:
        """The value without the stage's intercept."""
        features = self.features(values) if features is None else features
        known = min(len(values), len(self.slopes))
        slopes, coefficients = (c.astype(values.dtype) for c in (self.slopes, self.coefficients))
        total = slopes[:known] @ values[:known] + coefficients @ features
        if self.curves is None:
            return total
        return total + self.bows.astype(np.float32) @ self.curves(values)

    def free_columns(self, pool: Pool, term_group: int) -> tuple[Array, Array]:
        """The features and then the curves at the pool's rows, with their ridge groups."""
        features = self.features(pool.values)
        sizes = [len(features) - len(self.terms), len(self.terms)]
        groups = np.repeat([FLAT, term_group], sizes)
        if self.curves is None:
            return features, groups
        return np.vstack([features, self.curves(pool.values)]), np.append(
            groups, self.curves.groups
        )

    def with_solution(self, solution: Array, variables: int) -> "Surface":
        """Take coefficients in the order variables, `free_columns`, controls."""
        features = len(self.terms) + (self.network is not None) + (self.inherited is not None)
        curves = 0 if self.curves is None else len(self.curves.groups)
        slopes, own, bows, controls = np.split(solution, np.cumsum([variables, features, curves]))
        return replace(self, slopes=slopes, coefficients=own, bows=bows, controls=controls)

    def pooled(self, pool: Pool) -> Array:
        """The value at the pool's rows, with their intercepts."""
        intercepts = np.array([self.intercepts[stage] for stage in pool.stages])
        return self(pool.values) + pool.expand(intercepts)


def fit_surface(
    centring: Centring,
    response: Array,
    controls: Array | None = None,
    inherited: Surface | None = None,
    rounds: int = _ROUNDS,
    smooth: bool = True,
    guides: Sequence[Surface] = (),
) -> Surface:
    """Regress `response`, on a scale near 1, on the pool's variables and the `controls`.

    The search starts from the terms and network of `guides`, surfaces of related responses.
    """
    pool, response = centring.pool, quantise(response)
    controls = np.empty((0, len(pool)), np.float32) if controls is None else quantise(controls)
    count = float(effective(centring.weights.astype(float)).sum())

    def fit(surface: Surface) -> Surface:
        columns, groups = surface.free_columns(pool, FLAT)
        free = centring(np.vstack([columns, controls]))
        target, variables = centring(response), centring.variables
        cross = free @ variables.T
        products = np.block([[centring.gram, cross.T], [cross, free @ free.T]])
        groups = np.concatenate([pool.groups, groups, np.full(len(controls), FLAT)])
        moment = np.concatenate([variables @ target, free @ target]).astype(float)
        shrink = count / len(pool)
        gram = Gram.of(shrink * products, groups, count)
        solution = gram.fit(shrink * moment, shrink * float(target @ target))
        surface = surface.with_solution(solution, len(variables))
        left = response - surface(pool.values) - surface.controls @ controls
        levels = pool.stage_means(left, centring.weights)
        return replace(surface, intercepts=dict(zip(pool.stages, levels.tolist(), strict=True)))

    found = _candidates(centring, response, controls, rounds, smooth, guides)
    return _blend(found, fit, pool, inherited, guides if smooth else None)


def fit_odds(pool: Pool, chosen: Array, inherited: Surface | None = None) -> Surface:
    """The log-odds of a 0/1 response. The search runs on the working response of a first fit."""
    bins = np.arange(len(pool.stages)) * min(len(pool.stages), _STAGE_BINS) // len(pool.stages)
    markers = bins == np.arange(bins.max() + 1)[:, None]

    def fit(surface: Surface) -> Surface:
        # Rare outcomes can be separated by a rule, so here the terms are shrunk a little.
        free, groups = surface.free_columns(pool, _TERM_GROUP)
        columns = np.vstack([pool.values, free, pool.expand(markers)], dtype=float)
        groups = np.concatenate([pool.groups, groups, np.full(len(markers), _STAGE_GROUP)])
        model = fit_logistic(columns, groups, chosen, pool.weights)
        surface = surface.with_solution(model.coefficients, len(pool.values))
        levels = model.intercept + surface.controls[bins]
        return replace(surface, intercepts=dict(zip(pool.stages, levels.tolist(), strict=True)))

    surface = fit(_unfitted((), None))
    for _ in range(2 if np.ptp(chosen) > 0 else 0):
        response, curvature = working_response(chosen, surface.pooled(pool).clip(-6, 6))
        centring, nothing = Centring(pool, pool.weights * curvature), pool.values[:0]
        found = _candidates(centring, quantise(response), nothing, _ROUNDS, True, [surface])
        surface = _blend(found, fit, pool, inherited, ())
        if not surface.bends:
            break
    return surface


def _unfitted(terms: tuple[Term, ...], network: Network | None) -> Surface:
    return Surface(terms, network, None, None, *[np.empty(0)] * 4, {})


def _ranked(search: Search) -> tuple[Term, ...]:
    return tuple(search.terms[i] for i in np.argsort(-search.strengths(), kind="stable"))


def _candidates(
    centring: Centring,
    response: Array,
    base: Array,
    rounds: int,
    smooth: bool,
    guides: Sequence[Surface],
) -> list[tuple[float, Surface]]:
    """Unfitted surfaces with their shares. The network is tried only if rules find a bend."""
    pool, held = centring.pool, centring.pool.held_out
    rules = Search(centring, response, base)
    rules.start(dict.fromkeys(term for guide in guides for term in guide.terms))
    lent = next((guide.network for guide in guides if guide.network is not None), None)
    rules.grow(rounds)
    terms = _ranked(rules)
    plain = _unfitted(terms, None)
    worth_trying = smooth and (lent is not None or _may_be_smooth(rules))
    if not (worth_trying and len(pool) >= _MIN_NETWORK_ROWS and held.any()):
        return [(1.0, plain)]

    # Polynomials and pure rules are exact as they are; what mixes shapes is the network's to beat.
    exact = [t for t in terms if {factor.shape for factor in t} in ({"line"}, {"step"})]
    bent = [] if lent is None else lent.inputs.tolist()
    bent += [f.variable for term in terms if term not in exact for f in term]
    bent += [f.variable for term in terms if not is_linear(term) for f in term]
    inputs = np.array(list(dict.fromkeys(bent))[:_MAX_INPUTS])
    exact = list(dict.fromkeys([*exact, *((Factor(int(v)),) for v in inputs)]))
    skip = centring(np.vstack([base, evaluate(exact, pool.values)]))
    training = Training(centring, centring(response), skip, inputs, rules.noise, lent)
    training.fit(held)

    def with_network(start: tuple[Term, ...], more: int) -> Surface:
        network = training.network()
        search = Search(centring, response, np.vstack([base, network(pool.values)]))
        search.start(start)
        search.grow(more)
        return _unfitted(_ranked(search), network)

    both = with_network(tuple(dict.fromkeys([*exact, *terms])), 0)
    rough, fine = (
        _held_out_error(centring, response, np.vstack([base, surface.features(pool.values)]))
        for surface in (plain, both)
    )
    gap = rough - fine
    share = float(np.clip(gap @ rough / max(gap @ gap, 1e-30), 0, 1))
    if share < 0.15:
        return [(1.0, plain)]
    training.finish()
    both = with_network(both.terms, 2)
    return [(1.0, both)] if share > 0.85 else [(share, both), (1 - share, plain)]


def _may_be_smooth(search: Search) -> bool:
    """Whether the rules look like pieces of a curve: hinges, or several cuts of one variable."""
    factors = {f._replace(sign=1) for term in search.terms for f in term if f.shape != "line"}
    variables = [factor.variable for factor in factors]
    mixed = any(len({f.shape for f in term}) > 1 or len(term) > 2 for term in search.terms)
    return mixed or any(f.shape == "hinge" for f in factors) or len(set(variables)) < len(variables)


def _held_out_error(centring: Centring, response: Array, columns: Array) -> Array:
    held, columns, target = centring.pool.held_out, centring(columns), centring(response)
    training = columns * ~held
    gram = (training @ training.T).astype(float)
    solution = np.linalg.solve(gram + np.diag(1e-5 * gram.diagonal() + 1e-3), training @ target)
    return target[held] - solution @ columns[:, held]


def _blend(
    candidates: list[tuple[float, Surface]],
    fit: Callable[[Surface], Surface],
    pool: Pool,
    inherited: Surface | None,
    guides: Sequence[Surface] | None,
) -> Surface:
    """The shares' average of the fitted candidates, as one surface. The first has the network.

    Variables that bend here, in `inherited` or in the `guides` get curves; None means no curves.
    """
    terms = tuple(dict.fromkeys(term for _, surface in candidates for term in surface.terms))
    related = [*(each for _, each in candidates), *(guides or ()), *filter(None, [inherited])]
    bent = (variable for surface in related for variable in surface.bent_variables)
    curves = None if guides is None else Curves.fit(pool, bent)
    fitted = [
        (share, fit(replace(each, inherited=inherited, curves=curves)))
        for share, each in candidates
    ]
    first = fitted[0][1]
    lead = len(first.coefficients) - len(first.terms)
    coefficients = np.zeros(lead + len(terms))
    for share, surface in fitted:
        own_lead = len(surface.coefficients) - len(surface.terms)
        places = [*range(own_lead), *(lead + terms.index(term) for term in surface.terms)]
        coefficients[places] += share * surface.coefficients
    return replace(
        first,
        terms=terms,
        coefficients=coefficients,
        slopes=np.sum([share * surface.slopes for share, surface in fitted], axis=0),
        bows=np.sum([share * surface.bows for share, surface in fitted], axis=0),
        controls=np.sum([share * surface.controls for share, surface in fitted], axis=0),
        intercepts={t: sum(share * s.intercepts[t] for share, s in fitted) for t in pool.stages},
    )
