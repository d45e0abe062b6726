"""Whether the action and the outcome are logarithms, which decides what a percentage is of."""

import re
from typing import NamedTuple

import numpy as np

from dynmpe.core.trajectories import Array
from dynmpe.design.description import Description
from dynmpe.design.profile import Likeness, LogProfile

_LARGEST = 40  # the logarithm of 2e17
_LOOKED_AT = 2000
_PLAIN_WORDS = "in|on|out|off|ic|ist|it|ged|ging|o$|os$|s$"
# No English word starts with l and a consonant, as lprice and lwage do.
_LIKELY = re.compile(
    rf"(?:log|ln)\((.+)\)|(?:log|ln)[ _.](.+)|(?:log(?!{_PLAIN_WORDS})|ln)([a-z].*)"
    r"|(.+)[ _.](?:log|ln)|l((?=[a-z]{4})[bcdfgmpqrstvw][a-z]?[aeiou].*)",
    re.IGNORECASE,
)
_POSSIBLE = re.compile(r"^l|log|(?<![a-z])ln", re.IGNORECASE)


class Column(NamedTuple):
    """The action or the outcome, as the answer speaks of it.

    Attributes:
        is_log: Whether it is read as a natural logarithm.
        guessed: Whether it may be a logarithm, and the user has not said.
    """

    name: str
    is_log: bool
    guessed: bool

    @property
    def quantity(self) -> str:
        """What it measures: price for log_price."""
        if not self.is_log:
            return self.name
        match = _LIKELY.fullmatch(self.name)
        return match[match.lastindex or 0] if match else f"exp({self.name})"


def column_of(role: str, settings: Description, profile: LogProfile) -> Column:
    name, declared = getattr(settings, role), settings.logarithms
    if profile.expressions.get(name):
        return Column(name, True, False)
    if declared is not None:
        return Column(name, name in declared, False)
    values = profile.likeness.get(role, "open")
    if values == "ruled out" or ", " in name:
        return Column(name, False, False)
    if name in profile.expressions:  # made from a logarithm, it may be one still
        words = re.findall(r"\w+", name)
        return Column(name, False, any(w.lower() == "log" or _LIKELY.fullmatch(w) for w in words))
    likely = values == "likely" or (values == "open" and bool(_LIKELY.fullmatch(name)))
    return Column(name, likely, likely or values == "possible" or bool(_POSSIBLE.search(name)))


def likeness(values: Array) -> Likeness:
    """What the values alone say. The logarithm of a count gives itself away."""
    values = values[:: -(-len(values) // _LOOKED_AT) or 1]
    if (values == np.rint(values)).all() or np.abs(values).max() > _LARGEST:
        return "ruled out"
    amounts = np.exp(values[values < 9])  # past that, rounded digits hide a whole number
    counts = np.rint(amounts)
    if len(np.unique(counts)) < 6 or np.abs(amounts - counts).max() > 0.02:
        return "open"
    return "possible" if np.mean(counts == 1) > 0.02 else "likely"  # many zeros: log(1 + count)
