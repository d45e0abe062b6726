"""The protocols that plugins follow. Their optional members are in `traits`."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import numpy as np

from dynmpe.core.history import History
from dynmpe.core.rows import Rows
from dynmpe.core.stencil import Stencil
from dynmpe.core.trajectories import Array, Trajectories

if TYPE_CHECKING:
    from dynmpe.core.logbook import Logbook

Nudge: TypeAlias = Callable[[History, Array], Array]
"""Maps the baseline actions at one stage to the actions that are taken."""

Fitted: TypeAlias = Callable[[History, Array], Array]
"""A fitted function of history and action, with one finite value a unit."""


class ActionLaw(Protocol):
    """The distribution of the action given the history, for each of some units."""

    def log_density(self, action: Array, side: Array | None = None) -> Array:
        """The log density at `action`, or the log probability if the action is discrete.

        A clipped action has the density of its unclipped draw. Where `side` (shaped as
        `action`) is -1 or +1, that coordinate contributes instead its mass at or below, or at
        or above, the given value: the atom that clipping there makes.
        """
        ...


class KnownLaw(ActionLaw, Protocol):
    """An `ActionLaw` that is known exactly, and so can be integrated and tested."""

    def quadrature(self) -> tuple[Array, Array]:
        """Points and probabilities, shaped as a stencil's, that give means under the law."""
        ...

    def residuals(self, action: Array) -> Array:
        """(units, checks) values whose mean given the history is zero if the law is true."""
        ...


@runtime_checkable
class Policy(Protocol):
    """A known logging policy."""

    def bind(
        self, data: Trajectories, column: Callable[[str], Array]
    ) -> Callable[[History], KnownLaw]:
        """Resolve the parameters against a panel; `column(name)` is a (units, stages) array."""
        ...


@runtime_checkable
class PerturbationKernel(Protocol):
    """A known way to nudge actions, with generator `L`.

    For every smooth `f` and every policy, an implementation must satisfy

    - `L 1 = 0`;
    - `E[forward * f] = E[L f]`, given the history;
    - `(E f(perturb(a, size)) - f(a)) / size` tends to `(L f)(a)` as `size` falls to zero.

    `dynmpe.Kernel` derives all three methods from a drift, a diffusion or jumps.
    """

    def backward(self, history: History, action: Array, step: Array) -> Stencil:
        """`L` as a stencil. `step` is the finite-difference step of each action coordinate."""
        ...

    def forward(self, history: History, action: Array, law: ActionLaw) -> Array:
        """The weight `H = L* pi / pi` at each unit's action, where `law` is `pi`."""
        ...

    def perturb(
        self, history: History, action: Array, size: float, rng: np.random.Generator
    ) -> Array:
        """A draw of the nudged action. It must consume `rng` alike at every size."""
        ...


@runtime_checkable
class NuisanceLearner(Protocol):
    """Fits one stage's nuisance functions from training rows alone.

    A learner may offer either method or both. It must leave its inputs unchanged, keep no
    state between calls, and take all randomness from `rows.seed`.
    """

    def fit_outcome(self, rows: Rows) -> Fitted:
        """Estimate `q(s, a) = E[rows.target | s, a]`, smoothly in a continuous action."""
        ...

    def fit_weight(self, rows: Rows) -> Fitted:
        """Estimate `H`, the minimiser of the Riesz loss `E[h^2 - 2 L h]`."""
        ...


@runtime_checkable
class Simulator(Protocol):
    """A world whose policy can be nudged.

    An implementation records its run in a `Logbook(nudge)` and goes on with the action that
    `Logbook.act` returns. It must draw the same random numbers from `rng` whatever the nudge
    does, so that runs at different sizes differ by the nudge alone.
    """

    def simulate(
        self, units: int, rng: np.random.Generator, nudge: Nudge | None = None
    ) -> "Logbook":
        """Trajectories of `units` units, under the baseline policy if `nudge` is None."""
        ...


class DropoutLearner(Protocol):
    """Models who stays in the panel, and what leavers would have shown."""

    def fit_retention(self, stages: Sequence[Rows]) -> list[Callable[[History], Array]]:
        """For each of `stages`, the probability that its 0/1 action, staying, is 1."""
        ...

    def fit_mean(self, rows: Rows, targets: Array) -> Callable[[History], Array]:
        """Regress each row of `targets` on the history, by one smoother for all of them."""
        ...
