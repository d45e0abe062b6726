"""Forward selection and pruning of product terms, like MARS (Friedman, 1991) with steps added.

Coefficients are refitted by least squares rather than shrunk, and thresholds are placed
exactly, because it is shrinkage and blur in the nuisances that bias the final estimate.
"""

from collections.abc import Container, Iterable, Sequence

import numpy as np
from scipy.linalg import lapack

from dynmpe.learners.auto.knots import best_knots, polished
from dynmpe.learners.auto.rules import conjunctions, prices, sharpened
from dynmpe.learners.auto.stack import Centring
from dynmpe.learners.auto.terms import MAX_DEGREE, Factor, Term, is_linear, orientations
from dynmpe.learners.ridge import Array
from dynmpe.learners.variables import PREVIOUS

_MAX_TERMS = 60
_MAX_PARENTS = 40
_RECENT_PARENTS = 16
_SHORTLIST = 10
# Chi-squares. Screening is rough, so it asks a little less than a term's price.
_SCREEN_MAIN, _SCREEN_PRODUCT = 10.0, 16.0
_FIRST_BEND = 4.0  # asked in addition of the first bend, so that linear worlds stop early
_PRUNE_SLACK = 2.0  # or a term at its price would be added and dropped in turn


class Search:
    """Least squares of a response on `base` columns and a changing set of terms.

    Attributes:
        terms: The terms chosen so far.
        residual: Centred within stages and weighted.
    """

    def __init__(self, centring: Centring, response: Array, base: Array) -> None:
        self._centring, self._stack = centring, centring.stack
        self._response, self._base = centring(response), centring(base)
        self._columns: dict[Term, Array] = {}
        self._room = min(
            _MAX_TERMS, (self._stack.draws - len(self._stack.stages) - len(base)) // 12
        )
        self._floor = 1e-6 * float(self._response @ self._response) / len(self._stack) + 1e-20
        self.terms: list[Term] = []
        self._refit()

    @property
    def noise(self) -> float:
        used = self._rank + len(self._stack.stages)
        return max(
            float(self.residual @ self.residual) / max(len(self._stack) - used, 1), self._floor
        )

    def start(self, terms: Iterable[Term] = ()) -> None:
        """Take up whichever plain variables and given terms earn their place."""
        lines = [(Factor(variable),) for variable in range(len(self._stack.values))]
        self._add(lines, self._centring.variables)
        count = len(self._stack.values)  # a factor of a lag that this stage lacks is constant
        known = (tuple(f for f in term if f.variable < count) for term in terms)
        if terms := [term for term in known if term]:
            self.terms = list(dict.fromkeys([*self.terms, *terms]))[: max(2 * self._room, 0)]
        self._refit()
        self._polish()
        self._prune()

    def grow(self, rounds: int) -> None:
        """Each round places the thresholds of its new terms. After several, all are placed anew."""
        first = self.terms.copy()
        for _ in range(rounds if len(self._stack.values) else 0):
            if len(self.terms) >= self._room:
                break
            proposed = dict.fromkeys([*self._propose(), *conjunctions(self.terms)])
            before = set(self.terms)
            candidates = [term for term in proposed if term not in before]
            if not candidates or not self._add(candidates, self._centred(candidates)):
                break
            self.terms += sharpened(self.terms)[: self._room]
            self._refit()
            self._polish(before)
            self._prune()
            if set(self.terms) == before:
                break
        if rounds > 1 and self.terms != first:
            self._polish()
            self._prune()

    def ranked(self) -> tuple[Term, ...]:
        """The terms, strongest first."""
        return tuple(self.terms[i] for i in np.argsort(-self._strengths(), stable=True))

    def _markups(self, terms: Sequence[Term]) -> Array | float:
        """Where clusters share the action, a bend could single some out. A line is cheap still."""
        if self._stack.redundancy == 1:
            return 1.0
        return np.array([1.0 if is_linear(term) else self._stack.redundancy for term in terms])

    def _strengths(self) -> Array:
        """Each term's chi-square for being dropped."""
        inverse = np.einsum("ij,ij->j", self._root, self._root)
        return (self._coefficients**2 / inverse / self.noise)[len(self._base) :]

    def _centred(self, terms: Sequence[Term]) -> Array:
        return self._centring(self._stack.evaluate(terms))

    def _refit(self) -> None:
        new = [term for term in self.terms if term not in self._columns]
        self._columns.update(zip(new, self._centred(new), strict=True))
        self._columns = {term: self._columns[term] for term in self.terms}
        columns = np.vstack([self._base, *self._columns.values()])
        self._gram = (columns @ columns.T).astype(float)
        self._moment = (columns @ self._response).astype(float)
        self._solve()
        self._design, self._rank = columns, len(columns)
        self.residual = self._response - self._coefficients.astype(np.float32) @ columns

    def _solve(self) -> None:
        self._root = self._gram
        for jitter in (1e-5, 1e-3, 1e-1) if len(self._gram) else ():
            padded = self._gram + np.diag(jitter * self._gram.diagonal() + 1e-6)
            factor, failed = lapack.dpotrf(padded, lower=True)
            if not failed:
                self._root = lapack.dtrtri(factor, lower=True)[0]
                break
        self._coefficients = self._root.T @ (self._root @ self._moment)

    def _add(self, terms: Sequence[Term], columns: Array) -> bool:
        """Forward selection among candidates, on what the last refit leaves of them."""
        root, design = self._root.astype(np.float32), self._design
        overlap = (columns @ design.T) @ root.T
        lengths = np.einsum("ij,ij->i", columns, columns).astype(float)
        left = lengths - np.einsum("ij,ij->i", overlap, overlap)
        moment = (columns @ self.residual).astype(float)
        plain_price, count = prices(terms, self.terms), len(self.terms)
        price = plain_price * self._markups(terms)
        usable = lengths > 1e-6 * len(self._stack)
        loadings, directions = np.empty((0, len(terms))), design[:0]
        while len(self.terms) < self._room:
            usable &= left > 1e-3 * lengths
            profit = np.where(usable, moment**2 / left.clip(1e-30) / self.noise - price, 0)
            if not (profit > 0).any():
                break
            # Rounded, so that candidates that span the same space tie and the first wins.
            best = int(np.argmax(profit >= (1 - 1e-4) * profit.max()))
            usable[best] = False
            direction = columns[best] - (overlap[best] @ root) @ design
            direction -= loadings[:, best].astype(np.float32) @ directions
            direction /= np.float32(np.sqrt(left[best]))
            # A few wild rows can buy a large gain; they cannot buy a large robust z-score.
            pulls = self._stack.by_draw(direction * self.residual)
            if pulls.sum() ** 2 < 0.5 * plain_price[best] * (pulls @ pulls):
                continue
            loading = (columns @ direction).astype(float)
            self.residual = self.residual - pulls.sum() * direction
            moment, left = moment - loading * pulls.sum(), left - loading**2
            loadings = np.vstack([loadings, loading])
            directions = np.vstack([directions, direction])
            self.terms.append(terms[best])
        self._rank += len(directions)
        return len(self.terms) > count

    def _prune(self) -> None:
        count = len(self.terms)
        while self.terms:
            profit = self._strengths() - prices(self.terms, self.terms) * self._markups(self.terms)
            worst = int(np.argmin(profit))
            if profit[worst] > -_PRUNE_SLACK:
                break
            del self.terms[worst]
            kept = np.delete(np.arange(len(self._gram)), len(self._base) + worst)
            self._gram, self._moment = self._gram[kept][:, kept], self._moment[kept]
            self._solve()
        if len(self.terms) < count:
            self._refit()

    def _parents(self) -> list[Term]:
        """What may be split further: the root, chosen terms, their factors, recent variables."""
        parents: list[Term] = [()]
        for term in self.terms:
            parents += [term] * (len(term) < MAX_DEGREE and not is_linear(term))
            parents += [(factor,) for factor in term if factor.shape == "step"]
        may_bend, recent = self._stack.may_bend, self._stack.groups <= PREVIOUS
        lines = [f.variable for term in self.terms for f in term if may_bend[f.variable]]
        lines[_RECENT_PARENTS:] = np.flatnonzero(may_bend & recent)[:_RECENT_PARENTS].tolist()
        parents = list(dict.fromkeys(parents))[:_MAX_PARENTS]
        return parents + [(Factor(variable),) for variable in dict.fromkeys(lines)]

    def _propose(self) -> Iterable[Term]:
        parents, root = self._parents(), self._centring.root
        values = self._stack.evaluate(parents)
        signals = values - values.mean(axis=1, keepdims=True)
        signals[0] = 1
        signals *= self.residual * root
        scores = self._stack.screen(signals) - _SCREEN_PRODUCT
        scores[0] += _SCREEN_PRODUCT - _SCREEN_MAIN
        if all(map(is_linear, self.terms)) and scores.max() < _FIRST_BEND:
            return  # no more than chance gives, and nothing yet suggests that the response bends
        best = np.argsort(-scores, axis=None)[:_SHORTLIST]
        steps = {factor for term in self.terms for factor in term if factor.shape == "step"}
        for index, variable in zip(*np.unravel_index(best, scores.shape), strict=True):
            if scores[index, variable] <= 0:
                return
            variable = int(variable)
            factors = best_knots(self._stack, variable, values[index] * root, self.residual)
            factors += sorted(step for step in steps if step.variable == variable)
            yield from ((factor,) for factor in factors[:1] + list(parents[index]))
            for factor in factors:
                if factor not in parents[index] or factor.shape == "line":
                    yield from orientations((*parents[index], factor))

    def _polish(self, settled: Container[Term] = ()) -> None:
        coefficients = self._coefficients[len(self._base) :]
        terms = polished(
            self._centring, self.terms, coefficients, self.residual, self.noise, settled
        )
        if terms != self.terms:
            self.terms = list(dict.fromkeys(terms))
            self._refit()
