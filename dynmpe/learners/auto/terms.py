"""Terms: products of up to three conditions, hinges or plain variables."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dynmpe.learners.ridge import Array

MAX_DEGREE = 3


class Factor(NamedTuple):
    """A variable itself, a step at `knot` or a hinge there; `sign` picks the side."""

    variable: int
    shape: Literal["line", "step", "hinge"] = "line"
    knot: float = 0.0
    sign: int = 1

    @property
    def cut(self) -> "Factor":
        """The same, whichever side it picks."""
        return self if self.sign > 0 else Factor(self.variable, self.shape, self.knot)

    def __call__(self, values: Array) -> Array:
        # A variable that does not exist yet stands at its mean, as it does in the stack.
        known = self.variable < len(values)
        x = values[self.variable] if known else np.zeros(values.shape[1], values.dtype)
        if self.shape == "line":
            return x
        if self.shape == "step":
            return (x > self.knot if self.sign > 0 else x <= self.knot).astype(x.dtype)
        return np.maximum(x - self.knot if self.sign > 0 else self.knot - x, 0)


Term: TypeAlias = tuple[Factor, ...]
"""With steps alone, a term is a node of a decision tree."""


def evaluate(
    terms: Sequence[Term], values: Array, known: Callable[[Factor], Array] | None = None
) -> Array:
    """(terms, units), from (variables, units). `known` gives each factor's value at those."""
    column_of = known or cache(lambda factor: factor(values))
    columns = np.empty((len(terms), values.shape[1]), dtype=values.dtype)
    for column, term in zip(columns, terms, strict=True):
        column[:] = column_of(term[0]) if term else 1
        for factor in term[1:]:
            column *= column_of(factor)
    return columns


def padded(values: Array, inputs: Array) -> Array:
    """Some variables. One that does not exist yet stands at its mean."""
    chosen, known = np.zeros((len(inputs), values.shape[1]), values.dtype), inputs < len(values)
    chosen[known] = values[inputs[known]]
    return chosen


def is_linear(term: Term) -> bool:
    return len(term) == 1 and term[0].shape == "line"


@lru_cache(maxsize=4096)
def orientations(term: Term) -> tuple[Term, ...]:
    """The term with its steps facing every way: the other branches of the same splits."""
    options = [[f, Factor(*f[:3], -f.sign)] if f.shape == "step" else [f] for f in term]
    return tuple(tuple(sorted(each)) for each in (product(*options) if len(term) > 1 else [term]))
