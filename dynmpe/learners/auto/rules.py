"""The penalty of each term, as in the risk inflation criterion, and rules built from known cuts."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dynmpe.learners.auto.terms import Factor, Term, orientations
from dynmpe.learners.ridge import Array

_MAX_CONJUNCTIONS = 80
_BASE_PRICE, _PRODUCT_PRICE = 5.0, 2.0  # all in chi-square: see `prices`
_FACTOR_PRICES = {"line": 5.0, "step": 7.5, "hinge": 7.5}
_KNOWN_CUT_PRICE = 1.5


def prices(terms: Sequence[Term], chosen: Sequence[Term]) -> Array:
    """The chi-square that each term must earn: about twice the log of its number of rivals.

    A rule pays little for a cut that another chosen term has paid for.
    """
    # A factor less its sign is its cut.
    uses = Counter(f[:3] for term in chosen for f in term if f.shape == "step")
    already = set(chosen)

    def price(term: Term) -> float:
        if len(term) == 1:
            return _BASE_PRICE + _FACTOR_PRICES[term[0].shape]
        is_rule, own = _is_rule(term), term in already
        factors = (
            _KNOWN_CUT_PRICE if is_rule and uses[f[:3]] > own else _FACTOR_PRICES[f.shape]
            for f in term
        )
        return _BASE_PRICE + _PRODUCT_PRICE + sum(factors)

    return np.array([price(term) for term in terms])


def _is_rule(term: Term) -> bool:
    return all(factor.shape == "step" for factor in term)


def conjunctions(terms: Sequence[Term]) -> list[Term]:
    """Each rule with one more of the known cuts.

    Once its parts are in the model, what a rule adds is too faint for screening to see.
    """
    rules = [term for term in terms if _is_rule(term)]
    cuts = list(dict.fromkeys(factor.cut for rule in rules for factor in rule))
    pairs = [rule for rule in rules if len(rule) == 2]
    partners = {frozenset(factor.variable for factor in pair) for pair in pairs}
    grown = [
        (*pair, cut)
        for pair in pairs
        for cut in cuts
        if all(cut.variable != f.variable for f in pair)
        and any(frozenset((cut.variable, f.variable)) in partners for f in pair)
    ]
    faced = dict.fromkeys(term for rule in grown for term in orientations(rule))
    longer = [(*rule, cut) for rule in rules if len(rule) < 3 for cut in cuts]
    distinct = (t for t in longer if len({factor.variable for factor in t}) == len(t))
    faced |= dict.fromkeys(tuple(sorted(term)) for term in distinct)
    return list(islice(faced, _MAX_CONJUNCTIONS))


def sharpened(terms: Sequence[Term]) -> list[Term]:
    """Products redone as rules, for pruning to choose between.

    A product of lines or hinges can stand in for a rule well enough to keep the rule from
    earning its price on top of it, though the rule alone would fit better.
    """
    cuts = {f.variable: f for term in terms[::-1] for f in term if f.shape == "step"}

    def as_step(factor: Factor) -> Factor:
        if factor.shape == "step":
            return factor
        return cuts.get(factor.variable, factor._replace(shape="step"))

    rules = (
        tuple(sorted(set(map(as_step, term))))
        for term in terms
        if len(term) > 1 and any(factor.variable in cuts for factor in term)
    )
    return [rule for rule in dict.fromkeys(rules) if rule not in terms]
