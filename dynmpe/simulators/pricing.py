"""The dynamic pricing simulator of Lai and Wager, appendix B.1."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.special import expit

from dynmpe import Logbook, Nudge, Options
from dynmpe.kernels import Shift
from dynmpe.policies import Gaussian


class ReferencePricing(Options):
    """Customers judge each price against a hidden reference price (Lai and Wager)."""

    horizon: int = Field(8, ge=1, le=1000, description="number of stages, and the season's length")
    min_price: float = Field(1.0, description="the lowest price")
    max_price: float = Field(10.0, description="the highest price")

    price_sd: float = Field(0.7, gt=0, description="noise in the price, before clipping")
    price_margin: float = Field(0.55, ge=0, description="the mean price's distance from the limits")
    price_intercept: float = Field(2.9, description="the mean price's intercept")
    on_last_price: float = Field(0.25, description="its slope in the last price")
    on_mean_price: float = Field(0.18, description="its slope in the running mean price")
    on_last_revenue: float = Field(0.28, description="its slope in the squashed last revenue")
    on_mean_revenue: float = Field(0.18, description="its slope in the squashed mean revenue")
    on_price_gap: float = Field(0.15, description="its slope in the squashed last less mean price")
    on_season_sin: float = Field(0.18, description="its slope in the season's sine")
    on_season_cos: float = Field(-0.1, description="its slope in the season's cosine")
    revenue_centre: float = Field(2.7, description="the centre at which revenue is squashed")
    revenue_scale: float = Field(2.2, gt=0, description="the scale at which revenue is squashed")
    price_gap_scale: float = Field(2.0, gt=0, description="the scale at which that gap is squashed")

    willingness_sd: float = Field(1.0, ge=0, description="spread of the willingness to pay")
    min_memory: float = Field(0.72, ge=0, le=1, description="least share of the reference kept")
    max_memory: float = Field(0.97, ge=0, le=1, description="greatest share of the reference kept")
    memory_spread: float = Field(1.1, ge=0, description="spread of memory, on the logit scale")
    reference_start: float = Field(5.2, description="the mean first reference price")
    reference_start_sd: float = Field(0.85, ge=0, description="spread of the first reference")
    reference_start_noise: float = Field(0.35, ge=0, description="further noise in it")
    reference_willingness: float = Field(0.6, description="its slope in the willingness to pay")
    reference_sd: float = Field(0.12, ge=0, description="noise in each update of the reference")
    taste_willingness: float = Field(0.35, description="first taste's slope in willingness to pay")
    taste_start_sd: float = Field(0.25, ge=0, description="noise in the first taste")
    taste_persistence: float = Field(0.88, description="share of the taste that is kept")
    taste_habit: float = Field(0.4, description="what a purchase adds to the taste")
    taste_sd: float = Field(0.22, ge=0, description="noise in each update of the taste")

    demand_intercept: float = Field(2.0, description="intercept of the log odds of a purchase")
    price_effect: float = Field(-0.72, description="their slope in the price")
    price_tolerance: float = Field(0.22, description="how fast willingness to pay flattens it")
    reference_effect: float = Field(0.78, description="their slope in reference less price")
    memory_effect: float = Field(1.6, description="how much a long memory steepens that slope")
    gap_curvature: float = Field(0.18, description="their fall with the square of that gap")
    gap_wave: float = Field(0.14, description="their fall with the sine of that gap")
    season_effect: float = Field(0.2, description="their slope in the season")
    season_mix: tuple[float, float] = Field(
        (0.9, -0.5), description="the weights of sine and cosine in that season"
    )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.max_price - self.min_price <= 2 * self.price_margin:
            raise ValueError("max_price must exceed min_price by more than twice price_margin")
        if self.min_memory > self.max_memory:
            raise ValueError("min_memory must not exceed max_memory")
        return self

    @property
    def kernel(self) -> Shift:
        return Shift(bounds=(self.min_price, self.max_price))

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log = Logbook(nudge, action="price", outcome="revenue")
        limits = (self.min_price, self.max_price)
        willingness = rng.normal(0, self.willingness_sd, units)
        slowness = expit(rng.normal(0, self.memory_spread, units))
        memory = self.min_memory + (self.max_memory - self.min_memory) * slowness
        price_slope = self.price_effect * np.exp(-self.price_tolerance * willingness)
        gap_slope = self.reference_effect * (1 + self.memory_effect * (slowness - 0.5))
        start_sd = np.hypot(self.reference_start_sd, self.reference_start_noise)
        reference = self.reference_start + self.reference_willingness * willingness
        reference = np.clip(rng.normal(reference, start_sd), *limits)
        taste = rng.normal(self.taste_willingness * willingness, self.taste_start_sd)

        price = total_price = np.full(units, self.reference_start)
        revenue = total_revenue = np.zeros(units)
        means = np.empty((units, self.horizon))
        for stage in range(1, self.horizon + 1):
            angle = 2 * np.pi * stage / self.horizon
            seen = {
                "last_price": price,
                "mean_price": total_price / stage,  # the starting value counts, as in the paper
                "last_revenue": revenue,
                "mean_revenue": total_revenue / stage,
                "season_sin": np.sin(angle),
                "season_cos": np.cos(angle),
            }
            means[:, stage - 1] = mean = self._mean_price(seen)
            drawn = mean + self.price_sd * rng.standard_normal(units)
            price = log.act(seen, np.clip(drawn, *limits))
            gap = reference - price
            log_odds = (
                self.demand_intercept
                + self.season_effect * np.dot(self.season_mix, (np.sin(angle), np.cos(angle)))
                + (willingness + taste)
                + price_slope * price
                + (gap_slope - self.gap_curvature * gap) * gap
                - self.gap_wave * np.sin(gap)
            )
            bought = rng.random(units) < expit(log_odds)
            revenue = price * bought
            log.observe(revenue)
            total_price, total_revenue = total_price + price, total_revenue + revenue
            shocks = rng.standard_normal((2, units))
            reference = np.clip(price + memory * gap + self.reference_sd * shocks[0], *limits)
            taste = self.taste_persistence * taste + self.taste_habit * bought
            taste += self.taste_sd * shocks[1]
        log.policy = Gaussian(means, self.price_sd, limits)
        return log

    def _mean_price(self, seen: dict[str, Any]) -> NDArray[Any]:
        def squashed(name: str) -> NDArray[Any]:
            return np.tanh((seen[name] - self.revenue_centre) / self.revenue_scale)

        gap = seen["last_price"] - seen["mean_price"]
        mean = (
            self.price_intercept
            + self.on_last_price * seen["last_price"]
            + self.on_mean_price * seen["mean_price"]
            + self.on_last_revenue * squashed("last_revenue")
            + self.on_mean_revenue * squashed("mean_revenue")
            + self.on_price_gap * np.tanh(gap / self.price_gap_scale)
            + self.on_season_sin * seen["season_sin"]
            + self.on_season_cos * seen["season_cos"]
        )
        return np.clip(mean, self.min_price + self.price_margin, self.max_price - self.price_margin)
