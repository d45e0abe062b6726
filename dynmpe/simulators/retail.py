"""Weekly prices and sales of a few stores, with elasticities known in closed form."""

import numpy as np
from pydantic import Field

from dynmpe import Logbook, Nudge, Options
from dynmpe.kernels import Shift


class Retail(Options):
    """Stores that set a log price each week. Shoppers who stock up in a sale buy less afterwards.

    A price change moves log sales by `elasticity` at once, and by `rebound * memory ** (lag - 1)`
    at each later lag if later prices stay as they were. Prices also follow the last one, with the
    slope `inertia`.
    """

    horizon: int = Field(104, ge=1, le=100_000, description="number of weeks")
    elasticity: float = Field(-2.5, description="the slope of log sales in this week's log price")
    rebound: float = Field(0.5, description="its slope in last week's")
    memory: float = Field(0.5, ge=0, lt=1, description="the share of a rebound left a week later")
    inertia: float = Field(0.0, ge=0, lt=1, description="a price's slope in the last one")
    shared: float = Field(0.0, ge=0, le=1, description="the share of shocks common to all stores")
    changes: float = Field(1.0, gt=0, le=1, description="the chance that a price is reset")
    hidden: float = Field(0.0, description="the pull of an unlogged trait on prices and sales")

    @property
    def kernel(self) -> Shift:
        return Shift(changes_only=True) if self.changes < 1 else Shift()

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log = Logbook(nudge, action="log_price", outcome="log_sales")

        def shock() -> np.ndarray:
            common, own = rng.standard_normal(), rng.standard_normal(units)
            return np.sqrt(self.shared) * common + np.sqrt(1 - self.shared) * own

        size, trait, cost = rng.standard_normal((3, units))
        usual = 1.2 + 0.05 * size + 0.1 * self.hidden * trait
        price, pantry, taste = usual, np.zeros(units), np.zeros(units)
        for week in range(self.horizon):
            season = np.sin(2 * np.pi * week / 52)
            drawn = usual + self.inertia * (price - usual) + 0.05 * cost + 0.04 * season
            reset = (rng.random(units) < self.changes) | (week == 0)
            offered = np.where(reset, drawn + 0.12 * shock(), price)
            price = log.act({"size": size, "cost": cost, "season": season}, offered)
            level = 5 + 0.5 * size + 0.5 * self.hidden * trait + 0.3 * season + 0.08 * cost
            response = self.elasticity * (price - usual) + self.rebound * pantry
            log.observe(level + response + taste + 0.15 * shock())
            pantry = self.memory * pantry + price - usual
            taste = 0.5 * taste + 0.08 * rng.standard_normal(units)
            cost = 0.7 * cost + 0.7 * rng.standard_normal(units)
        return log
