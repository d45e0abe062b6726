"""Stacked regression (Breiman, 1996) of two candidates: MARS-like terms, and a small network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynmpe.learners.auto.network import Training
from dynmpe.learners.auto.search import Search
from dynmpe.learners.auto.stack import Centring
from dynmpe.learners.auto.surface import Surface
from dynmpe.learners.auto.terms import Factor, Term, is_linear
from dynmpe.learners.ridge import Array

_ROUNDS, _IDLE_ROUNDS = 7, 3  # more, after the first: for an eager search, and for another
_MAX_INPUTS = 7
_MIN_NETWORK_ROWS = 300  # with fewer, the held-out fifth cannot judge a network
_CHANCE_GAIN = 32.0  # the chi-square that a search can find in a linear world
_MATERIAL_SHARE = 0.05  # of the residual variance: less is not worth more rounds
_MIN_BLEND_SHARE = 0.15  # a smaller share in the blend is within its held-out noise


@dataclass(frozen=True, eq=False)
class Candidates:
    """Unfitted surfaces with their shares, the one with a network first."""

    shares: list[float]
    surfaces: list[Surface]
    thorough: bool


def find_candidates(
    centring: Centring, response: Array, base: Array, guides: Sequence[Surface], eager: bool
) -> Candidates:
    """Search for what predicts `response` beyond the `base` columns, starting from `guides`.

    After one round, an `eager` search goes on at any sign of a bend, and any other only if the
    bends explain a material share of the variance. A linear world thus costs one round. Only an
    eager search tries the network.
    """
    stack = centring.stack
    rules = Search(centring, response, base)
    rules.start(dict.fromkeys(term for guide in guides for term in guide.terms))
    started, before = rules.ranked(), rules.noise
    rules.grow(1)
    guided = eager and any(guide.bends for guide in guides)
    gain = before / rules.noise - 1
    if not guided and gain * stack.draws < _CHANCE_GAIN:
        return Candidates([1.0], [Surface(started)], False)
    if not eager and gain < _MATERIAL_SHARE:
        return Candidates([1.0], [Surface(rules.ranked())], False)
    rules.grow(_ROUNDS if eager else _IDLE_ROUNDS)
    plain = Surface(rules.ranked())
    lent = next((guide.network for guide in guides if guide.network is not None), None)
    promising = eager and (lent is not None or _may_be_smooth(plain.terms))
    if not (promising and stack.draws >= _MIN_NETWORK_ROWS and stack.held_out.any()):
        return Candidates([1.0], [plain], True)

    # Polynomials and pure rules are exact as they are; what mixes shapes is the network's to beat.
    exact = [t for t in plain.terms if {factor.shape for factor in t} in ({"line"}, {"step"})]
    bent = [] if lent is None else lent.inputs.tolist()
    bent += [factor.variable for term in plain.terms if term not in exact for factor in term]
    inputs = list(dict.fromkeys(bent + plain.bent_variables))[:_MAX_INPUTS]
    exact = list(dict.fromkeys([*exact, *((Factor(variable),) for variable in inputs)]))
    skip = centring(np.vstack([base, stack.evaluate(exact)]))
    training = Training(
        centring, centring(response), skip, np.array(inputs), rules.noise * stack.redundancy, lent
    )
    training.fit(stack.held_out)

    def with_network(terms: Sequence[Term], rounds: int) -> Surface:
        network = training.network()
        search = Search(centring, response, np.vstack([base, network(stack.values)]))
        search.start(terms)
        search.grow(rounds)
        return Surface(search.ranked(), network)

    both = with_network([*exact, *plain.terms], 0)
    rough, fine = (
        _held_out_error(centring, response, np.vstack([base, surface.features(stack.values)]))
        for surface in (plain, both)
    )
    gap = rough - fine
    share = float(gap @ rough / max(gap @ gap, 1e-30))
    if share < _MIN_BLEND_SHARE:
        return Candidates([1.0], [plain], True)
    training.finish()
    both = with_network(both.terms, 2)
    if share > 1 - _MIN_BLEND_SHARE:
        return Candidates([1.0], [both], True)
    return Candidates([share, 1 - share], [both, plain], True)


def find_touches(centring: Centring, residual: Array) -> tuple[Term, ...] | None:
    """The few terms that predict a good fit's `residual`; None if they gain more than by chance."""
    rules = Search(centring, residual, centring.stack.values[:0])
    before = rules.noise
    rules.start()
    rules.grow(1)
    gain = before / rules.noise - 1
    return rules.ranked() if gain * centring.stack.draws < _CHANCE_GAIN else None


def _may_be_smooth(terms: Sequence[Term]) -> bool:
    """Whether the rules look like pieces of a curve: hinges, or several cuts of one variable."""
    cuts = {f.cut for term in terms for f in term if f.shape != "line"}
    shapes = [{factor.shape for factor in term} for term in terms if not is_linear(term)]
    mixed = any("hinge" in kinds or len(kinds) > 1 for kinds in shapes)
    return mixed or len({cut.variable for cut in cuts}) < len(cuts) or shapes.count({"line"}) > 2


def _held_out_error(centring: Centring, response: Array, columns: Array) -> Array:
    held, columns, target = centring.stack.held_out, centring(columns), centring(response)
    training = columns * ~held
    gram = (training @ training.T).astype(float)
    solution = np.linalg.solve(gram + np.diag(1e-5 * gram.diagonal() + 1e-3), training @ target)
    return target[held] - solution @ columns[:, held]
