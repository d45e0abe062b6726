"""Exploration noise: which decisions get it, and what it does to their actions and their law."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from dynmpe.core.errors import DataError
from dynmpe.core.history import History
from dynmpe.core.protocols import ActionLaw, KnownLaw
from dynmpe.core.traits import KernelTraits, on_atoms, parts_of, traits
from dynmpe.core.trajectories import MAX_ACTION_LEVELS, Array
from dynmpe.engine import checked
from dynmpe.kernel_base.kernel import Kernel
from dynmpe.runner.analysis import Analysis

MOST_ON_BOUNDS = 0.02  # of the actions: the log cannot show what noise does to those
_RARE = 0.1  # of an even share of the levels
_LAW_NODES = 20


class Noise(Kernel):
    """Noise in the decisions that `nudge` can move. `probes` are actions at which to ask it."""

    nudge: Any
    probes: tuple[float, ...]

    power: ClassVar[int]

    def size(self, noise: Any) -> Any:
        """The kernel's size at a level of noise."""
        return noise**self.power

    def on_atom(self, history: History, action: Array) -> Array | None:
        return on_atoms(self.nudge, history, action)

    def reaches(self, history: History) -> Array:
        """Whom the nudge would move from some action. It must not rest on the one taken."""

        def find() -> Array:
            actions = (np.full(len(history), probe) for probe in self.probes)
            stencils = (checked.stencil(self.nudge, history, action) for action in actions)
            return np.any([stencil.weights.any(axis=0) for stencil in stencils], axis=0)

        return history.cached((Noise, id(self)), find)

    def added(self, history: History, action: Array, noise: float, seed: Any) -> Array:
        """A draw of the actions with noise. One seed gives like draws at every level."""
        return self.perturb(history, action, self.size(noise), np.random.default_rng(seed))

    def widened(self, law: KnownLaw, noise: float) -> ActionLaw:
        """The law of those actions, if `law` is that of the logged ones."""
        raise NotImplementedError


class Jitter(Noise):
    """Normal noise, clipped where the policy clips. Its level is a standard deviation."""

    bounds: tuple[Any, Any]

    power: ClassVar[int] = 2

    def diffusion(self, history: History, action: Array) -> Array:
        return self.reaches(history).astype(float)

    def clipped(self, action: Array) -> Array:
        return np.clip(action, *self.bounds)

    def added(self, history: History, action: Array, noise: float, seed: Any) -> Array:
        return self.clipped(super().added(history, action, noise, seed))

    def widened(self, law: KnownLaw, noise: float) -> ActionLaw:
        return _Convolved(law, noise)

    def __describe__(self) -> str:
        return "The noise"


class Lottery(Noise):
    """An even draw among the levels in `probes`. Its level is the share of decisions so drawn."""

    power: ClassVar[int] = 1

    @property
    def most_levels(self) -> int:
        return max(traits(KernelTraits, part).most_levels for _, part in parts_of(self.nudge))

    def jumps(self, history: History, action: Array) -> list[tuple[float, Array]]:
        return [(level, self.reaches(history) / len(self.probes)) for level in self.probes]

    def widened(self, law: KnownLaw, noise: float) -> ActionLaw:
        return _Mixed(law, noise, self.probes)

    def __describe__(self) -> str:
        return "The random draw"


def noise_for(analysis: Analysis) -> Noise:
    """The noise that suits an analysis. An action that can take none is refused."""
    data = analysis.data
    if len(names := data.schema.action.names) > 1:
        raise cannot_add(
            f"Noise has one standard deviation, and the action has {len(names)} columns. Plan for "
            "one of them, with those that are set before it as covariates."
        )
    if analysis.jumps:
        return Lottery(nudge=analysis.kernel, probes=_common_levels(analysis))
    moved = np.concatenate([motion.actions[motion.moved] for motion in analysis.motions])
    probes = tuple(np.quantile(moved, [0.1, 0.3, 0.5, 0.7, 0.9]).tolist())
    return Jitter(nudge=analysis.kernel, probes=probes, bounds=_bounds(analysis))


def cannot_add(reason: str) -> DataError:
    text = f"{reason} To plan the size of the study alone, use noise=0."
    return DataError(text, {"noise": 0}, code="noise-unplannable")


def logged_actions(analysis: Analysis) -> Array:
    data = analysis.data
    return np.concatenate([data.action(stage, data.at_risk(stage)) for stage in data.stages])


def hermite(count: int) -> tuple[Array, Array]:
    """Points and probabilities that give means under a standard normal law."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(count)
    return nodes, masses / masses.sum()


def _bounds(analysis: Analysis) -> tuple[float, float]:
    low, high = -np.inf, np.inf
    for part in analysis.parts:
        own_low, own_high = part.traits.clip_bounds() or (None, None)
        low = low if own_low is None else max(low, float(np.max(own_low)))
        high = high if own_high is None else min(high, float(np.min(own_high)))
    actions, slack = logged_actions(analysis), 1e-6 * analysis.data.schema.action.scale
    if (share := np.mean((actions <= low + slack) | (actions >= high - slack))) > MOST_ON_BOUNDS:
        raise cannot_add(
            f"{share:.0%} of the actions lie on a bound, and noise is planned for up to "
            f"{MOST_ON_BOUNDS:.0%}. What it does to those depends on how far past the bound the "
            "policy wanted to go, which the log does not show."
        )
    return low, high


def _common_levels(analysis: Analysis) -> tuple[float, ...]:
    """The levels that are not rare both in the log and among the nudge's origins and targets."""
    levels = analysis.data.schema.action.require_levels()
    taken = np.bincount(np.searchsorted(levels, logged_actions(analysis)), minlength=len(levels))
    traffic = np.zeros(len(levels))
    for motion in analysis.motions:
        stencil = analysis.stencil(*analysis.at(motion.stage, motion.data))
        places = np.searchsorted((levels[1:] + levels[:-1]) / 2, stencil.points.ravel())
        traffic += np.bincount(places, np.abs(stencil.weights).ravel(), len(levels))
    shares = np.maximum(taken / taken.sum(), traffic / traffic.sum())
    common = levels[shares >= max(_RARE / len(levels), min(0.01, shares.max() / 4))]
    if len(common) > MAX_ACTION_LEVELS:
        raise cannot_add(
            f"The action has {len(common)} common levels, and a random draw is planned among up "
            f"to {MAX_ACTION_LEVELS}. Group them, or shift the action as a continuous one."
        )
    return tuple(common.tolist())


@dataclass(frozen=True, eq=False)
class _Convolved:
    law: KnownLaw
    sd: float

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        nodes, masses = hermite(_LAW_NODES)
        shifted = [self.law.log_density(action - self.sd * node, side) for node in nodes]
        over_noise = logsumexp(shifted, axis=0, b=masses[:, None])
        points, chances = self.law.quadrature()
        over_law = logsumexp(-0.5 * ((action - points) / self.sd) ** 2, axis=0, b=chances)
        # A quadrature is accurate over the narrower of the two laws.
        variance = np.sum(chances * (points - np.sum(chances * points, axis=0)) ** 2, axis=0)
        narrow = (variance < self.sd**2) & (True if side is None else side == 0)
        return np.where(narrow, over_law - np.log(self.sd * np.sqrt(2 * np.pi)), over_noise)


@dataclass(frozen=True, eq=False)
class _Mixed:
    law: KnownLaw
    share: float
    levels: tuple[float, ...]

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        drawn = np.isin(action, self.levels) / len(self.levels)
        chance = (1 - self.share) * np.exp(self.law.log_density(action)) + self.share * drawn
        return np.log(chance.clip(1e-300))
