"""The designs that the user asks for."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.inference.estimates import check_level
from dynmpe.results.power import is_number
from dynmpe.results.precision import MAX_SIZE
from dynmpe.runner.analysis import Analysis

MAX_SIZES, MAX_LEVELS = 100, 12
_MOST_NOISE = 100  # times the action's spread
_SHARES = (0.0, 0.1, 0.25, 0.5)


@dataclass(frozen=True)
class Request:
    """`units` and `noise` are sorted, or None where the pilot is to suggest them."""

    units: tuple[int, ...] | None
    noise: tuple[float, ...] | None
    level: float
    power: float

    @classmethod
    def of(cls, units: Any, noise: Any, level: Any, power: Any) -> "Request":
        if not (is_number(power) and 0.5 <= power < 1):
            text = f"power= must be at least 0.5 and below 1, such as 0.8; got {power!r}."
            raise OptionError(text, "power")
        sizes, levels = _numbers("units", units, MAX_SIZES), _numbers("noise", noise, MAX_LEVELS)
        if bad := [size for size in sizes or () if size % 1 or not 1 <= size <= MAX_SIZE]:
            text = f"units= takes whole numbers from 1 to {MAX_SIZE:,}; got {bad[0]:g}."
            raise OptionError(text, "units")
        if levels and levels[0] < 0:
            raise OptionError(f"noise= cannot be negative; got {levels[0]:g}.", "noise")
        whole = None if sizes is None else tuple(map(int, sizes))
        return cls(whole, levels, check_level(level), float(power))

    def check(self, analysis: Analysis, pilot: int) -> None:
        """Refuse what this pilot rules out, before any fitting."""
        analysis.design.check_study_size(self.sizes(pilot)[0], pilot, analysis.settings)
        space, most = analysis.data.schema.action, max(self.noise or (0,))
        if analysis.jumps and most > 1:
            raise OptionError(
                "For a discrete action noise= is the share of decisions drawn at random, from 0 "
                f"to 1, such as 0.1 for 10%; got {most:g}.",
                "noise",
            )
        if not analysis.jumps and most > _MOST_NOISE * space.scale.max():
            raise OptionError(
                f"noise= is in the units of {space.names[0]!r}, whose standard deviation is "
                f"{space.scale.max():.3g}, and may be up to {_MOST_NOISE} times that; "
                f"got {most:g}.",
                "noise",
            )

    @property
    def most_levels(self) -> int:
        return len(self.noise or _SHARES)

    def sizes(self, pilot: int) -> tuple[int, ...]:
        return self.units or (pilot, 2 * pilot, 4 * pilot)

    def levels(self, own_noise: float | None) -> tuple[float, ...]:
        """`own_noise` is the variation that a continuous action has of itself."""
        if self.noise is not None or own_noise is None:
            return self.noise or _SHARES
        place = 10 ** np.floor(np.log10(own_noise / 2))
        step = place * np.floor(own_noise / 2 / place)
        return tuple(float(f"{multiple * step:.2g}") for multiple in range(len(_SHARES)))


def _numbers(name: str, given: Any, most: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    single = isinstance(given, str) or not np.iterable(given)
    values = [given] if single else list(islice(given, most + 1))
    if not 0 < len(values) <= most:
        raise OptionError(f"{name}= takes from 1 to {most} values.", name)
    for value in values:
        if not is_number(value):
            raise OptionError(f"{name}= takes finite numbers; got {value!r:.60}.", name)
    return tuple(sorted({float(value) + 0.0 for value in values}))
