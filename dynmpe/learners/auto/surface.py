"""A fitted regression function of the history: linear part, terms, network and splines."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynmpe.learners.auto.curves import Curves
from dynmpe.learners.auto.network import Network
from dynmpe.learners.auto.stack import Stack
from dynmpe.learners.auto.terms import Term, evaluate, is_linear, padded
from dynmpe.learners.ridge import FLAT, Array


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Trees:
    """A boosted `model` of some variables. It lowered the held-out variance by the share `gain`."""

    inputs: Array
    model: Any
    gain: float

    def __call__(self, values: Array) -> Array:
        return np.asarray(self.model.predict(padded(values, self.inputs).T), values.dtype)


@dataclass(frozen=True, eq=False)
class Surface:
    """`intercepts[stage] + slopes . variables + coefficients . features + bows . curves + trees`.

    Attributes:
        terms: Strongest first.
        inherited: A surface fitted on all stages, whose value is one of this one's features.
        controls: The coefficients of the columns that were controlled for, which are left out.
        limits: For log-odds, the range that the data support.
    """

    terms: tuple[Term, ...] = ()
    network: Network | None = None
    inherited: "Surface | None" = None
    curves: Curves | None = None
    trees: Trees | None = None
    slopes: Array = field(default_factory=_nothing)
    coefficients: Array = field(default_factory=_nothing)
    bows: Array = field(default_factory=_nothing)
    controls: Array = field(default_factory=_nothing)
    intercepts: dict[int, float] = field(default_factory=dict)
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def size(self) -> int:
        """Roughly, the parameters that were searched for: weight decay idles half a network's."""
        return 2 * len(self.terms) + (0 if self.network is None else self.network.inner.size // 2)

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

    def __call__(
        self, values: Array, features: Array | None = None, curves: Array | None = None
    ) -> Array:
        """The value without the stage's intercept. Its `features` and `curves` may be at hand."""
        features = self.features(values) if features is None else features
        known = min(len(values), len(self.slopes))
        slopes, coefficients = (c.astype(values.dtype) for c in (self.slopes, self.coefficients))
        total = slopes[:known] @ values[:known] + coefficients @ features
        if self.trees is not None:
            total += self.trees(values)
        if self.curves is None:
            return total
        curves = self.curves(values) if curves is None else curves
        return total + self.bows.astype(np.float32) @ curves

    def fitted_values(self, stack: Stack) -> Array:
        """The value at the stack's rows, with their intercepts."""
        intercepts = np.array([self.intercepts[stage] for stage in stack.stages])
        return self(stack.values) + stack.expand(intercepts)

    def free_columns(self, stack: Stack, term_group: int) -> tuple[Array, Array]:
        """The features and then the curves at the stack's rows, with their ridge groups."""
        features = self.features(stack.values)
        groups = np.repeat([FLAT, term_group], [len(features) - len(self.terms), len(self.terms)])
        if self.curves is None:
            return features, groups
        columns = np.vstack([features, self.curves(stack.values)])
        return columns, np.append(groups, self.curves.groups)

    def with_solution(self, solution: Array, variables: int) -> "Surface":
        """Take coefficients in the order variables, `free_columns`, controls."""
        features = len(self.terms) + (self.network is not None) + (self.inherited is not None)
        curves = 0 if self.curves is None else len(self.curves.groups)
        slopes, own, bows, controls = np.split(solution, np.cumsum([variables, features, curves]))
        return replace(self, slopes=slopes, coefficients=own, bows=bows, controls=controls)


def weighted_sum(shares: list[float], surfaces: list[Surface]) -> Surface:
    """A weighted sum of surfaces that differ in their terms; only the first may have a network."""
    first = surfaces[0]
    terms = tuple(dict.fromkeys(term for surface in surfaces for term in surface.terms))
    lead = len(first.coefficients) - len(first.terms)
    coefficients = np.zeros(lead + len(terms))
    for share, surface in zip(shares, surfaces, strict=True):
        own_lead = len(surface.coefficients) - len(surface.terms)
        places = [*range(own_lead), *(lead + terms.index(term) for term in surface.terms)]
        coefficients[places] += share * surface.coefficients
    means = {
        part: np.array(shares) @ np.array([getattr(surface, part) for surface in surfaces])
        for part in ("slopes", "bows", "controls")
    }
    levels = np.array(shares) @ np.array([list(each.intercepts.values()) for each in surfaces])
    intercepts = dict(zip(first.intercepts, levels.tolist(), strict=True))
    return replace(first, terms=terms, coefficients=coefficients, intercepts=intercepts, **means)
