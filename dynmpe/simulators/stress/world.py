"""Puts a confounder, an action law and a response together."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from dynmpe import Kernel, Logbook, Nudge, Options
from dynmpe.simulators.stress import actions, confounders
from dynmpe.simulators.stress.confounders import DRIVERS, Array, Confounding, Past, coefficients

_PERSISTENCE = 0.45
_REFERENCE_UNITS = 2000


class Design(NamedTuple):
    """What a variant draws, apart from its confounder."""

    order: Array  # where each column stands in the table
    scale: Array
    offset: Array
    action_slopes: Array
    outcome_slopes: Array
    pushes: Array  # of the action on the next drivers
    action_shape: float
    response_shape: float
    stock_effect: float
    confounding_sign: float


class Stress(Options):
    """Hard worlds: nonlinear confounding, awkward actions and awkward columns, in any mix."""

    confounding: Confounding = Field(
        "smooth", description="the function of history that drives both action and outcome"
    )
    action: actions.ActionKind = Field("normal", description="the law of the action")
    response: Literal["linear", "curved", "wavy", "kinked", "heterogeneous"] = Field(
        "curved", description="how the outcome responds to the action"
    )
    irrelevant: int = Field(0, ge=0, le=1000, description="covariates that affect nothing")
    scales: bool = Field(
        False, description="give covariates wild scales and offsets, and make some skewed or binary"
    )
    horizon: int = Field(4, ge=1, le=1000, description="number of stages")
    strength: float = Field(1.0, ge=0, description="scales the confounder in action and outcome")
    trait: float = Field(0.6, ge=0, description="weight of a hidden, lasting trait of each unit")
    carry_over: float = Field(0.4, description="how much an action moves later stages")
    noise: float = Field(1.0, ge=0, description="standard deviation of the outcome's noise")
    variant: int = Field(0, ge=0, description="seed for the columns, thresholds and coefficients")

    @property
    def kernel(self) -> Kernel:
        return actions.natural_kernel(self.action)

    def simulate(self, units: int, rng: np.random.Generator, nudge: Nudge | None = None) -> Logbook:
        log, design = Logbook(nudge, levels=actions.LEVELS.get(self.action)), self._design()
        trait = self.trait * rng.standard_normal(units)
        state = rng.standard_normal((DRIVERS + self.irrelevant, units))
        state[:DRIVERS] += 0.4 * trait
        dose, stock = np.zeros(units), np.zeros(units)
        past: list[Array] = []
        draws = []
        for centre, spread in _moments(self.confounding, self.variant, self.scales, self.horizon):
            visible = _coarsen(state, self.scales)
            past.append(drivers := visible[:DRIVERS])
            confounder = _confounder(self.confounding, self.variant, past)
            confounder = self.strength * (confounder - centre) / spread
            mean = 0.8 * confounder + design.action_slopes @ drivers + 0.25 * np.tanh(dose)
            draws.append(actions.draw(self.action, mean, drivers[1], design.action_shape, rng))
            taken = log.act(self._table(visible, design), draws[-1].action)
            dose = actions.dose(self.action, taken)
            log.observe(
                1.6 * design.confounding_sign * confounder
                + design.outcome_slopes @ drivers
                + self._respond(dose, drivers, trait, design.response_shape)
                + self.carry_over * design.stock_effect * stock
                + trait
                + self.noise * rng.standard_normal(units)
            )
            stock = 0.5 * stock + dose
            state = _step(state, rng)
            state[:DRIVERS] += 0.25 * trait
            state[:DRIVERS] += self.carry_over * np.outer(design.pushes, np.tanh(dose / 2))
        log.policy = actions.known_policy(self.action, draws)
        return log

    def _design(self) -> Design:
        rng = np.random.default_rng([self.variant, 0])
        slopes = [coefficients(rng, DRIVERS) * (rng.permutation(DRIVERS) < k) for k in (2, 3, 2)]
        shapes, (stock_effect, sign) = rng.random(2), coefficients(rng, 2)
        columns = DRIVERS + self.irrelevant  # drawn last, so that adding some changes no rule
        scale = 10 ** rng.uniform(-4, 5, columns)
        return Design(
            order=rng.permutation(columns),
            scale=scale,
            offset=scale * coefficients(rng, columns) * 10 ** rng.uniform(-1, 3, columns),
            action_slopes=0.2 * slopes[0],
            outcome_slopes=0.4 * slopes[1],
            pushes=slopes[2],
            action_shape=shapes[0],
            response_shape=shapes[1],
            stock_effect=0.7 * stock_effect,
            confounding_sign=np.sign(sign),
        )

    def _table(self, visible: Array, design: Design) -> dict[str, Array]:
        """The covariates as logged: a one-to-one function of those that the world uses."""
        if self.scales:
            shown = visible.copy()
            shown[2::DRIVERS] = np.exp(0.8 * shown[2::DRIVERS])
            shown = design.offset[:, None] + design.scale[:, None] * shown
            shown[4::DRIVERS] = visible[4::DRIVERS] > 0
            visible = shown
        return {f"x{place + 1}": visible[column] for place, column in enumerate(design.order)}

    def _respond(self, dose: Array, drivers: Array, trait: Array, shape: float) -> Array:
        # None grows faster than a line, so heavy-tailed actions leave the variance finite.
        knot = shape - 0.5
        match self.response:
            case "curved":
                return dose - 1.2 * np.hypot(1.2, dose - knot)
            case "wavy":
                return 0.6 * dose + 0.9 * np.sin((1.2 + 0.8 * shape) * dose + knot)
            case "kinked":
                return 1.4 * dose - 1.2 * np.maximum(dose - knot, 0)
            case "heterogeneous":
                modifier = 0.7 * np.tanh(drivers[0]) + 0.6 * (drivers[3] > knot) + 0.4 * trait
                return (0.5 + modifier) * dose
        return (0.7 + 0.6 * shape) * dose


def _step(state: Array, rng: np.random.Generator) -> Array:
    return _PERSISTENCE * state + np.sqrt(1 - _PERSISTENCE**2) * rng.standard_normal(state.shape)


def _coarsen(state: Array, scales: bool) -> Array:
    """With `scales`, every fifth column acts, and is seen, through its sign alone."""
    visible = state.copy()
    if scales:
        visible[4::DRIVERS] = np.where(state[4::DRIVERS] > 0, 1.0, -1.0)
    return visible


def _confounder(kind: Confounding, variant: int, past: Past) -> Array:
    return confounders.CONFOUNDERS[kind](past, np.random.default_rng([variant, 1]))


@lru_cache(maxsize=64)
def _moments(
    kind: Confounding, variant: int, scales: bool, horizon: int
) -> tuple[tuple[float, float], ...]:
    """The confounder's mean and spread at each stage on fixed reference units.

    Standardising by the run's own units would let one unit's nudge reach the others.
    """
    rng = np.random.default_rng([variant, 2])
    state, past, moments = rng.standard_normal((DRIVERS, _REFERENCE_UNITS)), [], []
    for _ in range(horizon):
        past.append(_coarsen(state, scales))
        values = _confounder(kind, variant, past)
        moments.append((float(values.mean()), float(values.std()) or 1.0))
        state = _step(state, rng)
    return tuple(moments)
