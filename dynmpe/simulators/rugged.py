"""Actions and outcomes as real logs have them: spikes, rare levels, and units of every size."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dynmpe import Kernel, Logbook, Nudge, Options
from dynmpe.kernels import Jump, Shift, Step

_ARMS = 6


class Rugged(Options):
    """Worlds in which exact weights are huge, or an additive outcome model is far off."""

    kind: Literal["spike", "protocol", "refills", "markets"] = Field(
        "spike", description="what is awkward about the log"
    )
    horizon: int = Field(6, ge=1, le=1000, description="number of stages")

    @property
    def kernel(self) -> Kernel:
        kernels = {"protocol": Jump(to=0), "refills": Step(), "markets": Shift(relative=True)}
        return kernels.get(self.kind, Shift())

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log = Logbook(nudge, levels=tuple(range(_ARMS)) if self.kind == "protocol" else None)
        state = (
            np.exp(2 * rng.standard_normal(units)) if self.kind == "markets" else np.zeros(units)
        )
        for _ in range(self.horizon):
            state = _STAGES[self.kind](log, state, rng)
        return log


def _spike(log: Logbook, last: NDArray, rng: np.random.Generator) -> NDArray:
    """A log price that barely moves, except in one period of five."""
    cost, wobble, noise = rng.standard_normal((3, len(last)))
    fresh = 0.05 * cost + 0.1 * rng.laplace(size=len(last))
    reset = rng.random(len(last)) < 0.2
    price = log.act({"cost": cost}, np.where(reset, fresh, 0.8 * last + 0.002 * wobble))
    log.observe(0.2 * cost - 1.5 * price + 0.1 * noise)
    return price


def _protocol(log: Logbook, last: NDArray, rng: np.random.Generator) -> NDArray:
    """One of six arms by two readings. One decision in 25 is drawn at random instead."""
    fever, pulse, noise = rng.standard_normal((3, len(last)))
    prescribed = np.digitize(fever, (-0.5, 0.5)) + 3 * (np.abs(pulse) > 0.8)
    drawn, explores = rng.integers(_ARMS, size=len(last)), rng.random(len(last)) < 0.04
    arm = log.act({"fever": fever, "pulse": pulse}, np.where(explores, drawn, prescribed))
    log.observe(0.3 * (arm % 3) + 0.4 * (arm >= 3) - fever - np.abs(pulse) + noise)
    return last


def _refills(log: Logbook, used: NDArray, rng: np.random.Generator) -> NDArray:
    """A count that replaces what has been used: nearly always 0 at first, and about 12 later."""
    wanted = np.rint(used - 3 + 2 * rng.standard_normal(len(used))).clip(0)
    refill = log.act({"used": used}, wanted)
    log.observe(0.5 * refill - 0.3 * used + 2 * rng.standard_normal(len(used)))
    return 0.3 * (used - refill) + rng.poisson(14, len(used))


def _markets(log: Logbook, size: NDArray, rng: np.random.Generator) -> NDArray:
    """Whole sales with an elasticity of -2, in markets that differ many thousandfold."""
    season, luck, noise = rng.standard_normal((3, len(size)))
    price = log.act({"size": size, "season": season}, np.exp(0.05 * season + 0.1 * luck))
    sales = 5 * size * np.exp(0.2 * season + 0.1 * noise) / price**2
    log.observe(np.floor(sales + rng.random(len(size))))
    return size


_STAGES: dict[str, Callable[[Logbook, NDArray, np.random.Generator], NDArray]] = {
    "spike": _spike,
    "protocol": _protocol,
    "refills": _refills,
    "markets": _markets,
}
