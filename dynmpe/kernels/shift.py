"""Move a continuous action."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, field_validator, model_validator

from dynmpe import DataError, History, Kernel, OptionError, evaluate

Bound = float | tuple[float, ...] | None
_UNCHANGED = 1e-6  # of the action's spread: a price saved as float32 is still the same price


class Shift(Kernel):
    """Move the action in a direction. The effect is per unit of movement."""

    direction: float | tuple[float, ...] | str | Callable[..., Any] = Field(
        1.0,
        union_mode="left_to_right",
        description="a number, one for each coordinate, a covariate's name, or a function",
    )
    relative: bool = Field(False, description="move in proportion to the action")
    changes_only: bool = Field(
        False, description="move an action only when it differs from the last"
    )
    bounds: tuple[Bound, Bound] | None = Field(
        None, description="(low, high) limits of the action; None leaves a side open"
    )
    taper: PositiveFloat | None = Field(
        None, description="fade the shift to zero over this distance from each bound"
    )

    def __init__(self, direction: Any = None, **options: Any) -> None:
        super().__init__(**options, **({} if direction is None else {"direction": direction}))

    @field_validator("bounds", mode="before")
    @classmethod
    def _infinite_is_open(cls, bounds: Any) -> Any:
        if not isinstance(bounds, tuple | list):
            return bounds
        return [None if isinstance(b, float) and np.isinf(b) else b for b in bounds]

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.taper is not None and self.bounds is None:
            raise ValueError("taper needs bounds=(low, high), the edges at which it vanishes")
        low, high = self.bounds or (None, None)
        if low is not None and high is not None and np.any(np.greater_equal(low, high)):
            raise ValueError(f"bounds must be (low, high) with low < high, got {self.bounds}")
        return self

    def drift(self, history: History, action: NDArray[Any]) -> NDArray[Any]:
        points = action.reshape(len(action), -1)
        drift = evaluate(self.direction, history, action)
        if drift.dtype == object:
            raise OptionError(f"Shift: direction={self.direction!r} must be numeric, not text.")
        if drift.shape == (len(points),):
            drift = drift[:, None]
        elif drift.shape != points.shape:
            raise OptionError(
                f"Shift: direction has shape {drift.shape} for actions of shape {action.shape}. "
                "Give one number, or one for each coordinate of the action, for each unit."
            )
        if self.relative:
            drift = drift * points
        if self.bounds is not None:
            drift = drift * self._fade(history, points)
        return np.broadcast_to(drift, points.shape)

    def on_atom(self, history: History, action: NDArray[Any]) -> NDArray[Any] | None:
        points, atoms = action.reshape(len(action), -1), []
        if self.changes_only:
            last = np.column_stack([history.lag(name, fill=np.nan) for name in history.space.names])
            atoms.append((np.abs(points - last) <= _UNCHANGED * history.space.scale).all(axis=1))
        if self.relative and self.bounds is None:
            atoms.append((points == 0).all(axis=1))
        return np.any(atoms, axis=0) if atoms else None

    def clip_bounds(self) -> tuple[Bound, Bound] | None:
        return self.bounds

    def nudge_phrase(self, action: str) -> str | None:
        """The nudge in words, where it has a short name."""
        if not isinstance(self.direction, float) or (self.taper and not self.relative):
            return None
        verb = "raising" if self.direction >= 0 else "lowering"
        size = abs(self.direction)
        amount = f"{100 * size:g}%" if self.relative else f"{size:g}"
        when = " whenever it is reset" * self.changes_only
        return f"{verb} {action} by {amount}{when}{' where clear of its limits' * bool(self.taper)}"

    @property
    def follows_flow(self) -> bool:
        """A relative size `s` multiplies the action by exactly `1 + s`."""
        return not self.relative

    @property
    def nudge_percent(self) -> float | None:
        plain = self.relative and isinstance(self.direction, float)
        return 100 * abs(self.direction) if plain else None  # type: ignore[arg-type]

    def _fade(self, history: History, points: NDArray[Any]) -> NDArray[Any]:
        """One away from the bounds, falling smoothly to zero at them if tapered."""
        fade = np.ones_like(points)
        for bound, sign in zip(self.bounds or (), (1, -1), strict=True):
            if bound is None:
                continue
            if np.size(bound) not in (1, points.shape[1]):
                raise DataError(
                    f"Shift: bounds={self.bounds} do not fit the action {history.space.names}. "
                    "Give each bound as one number, or one for each coordinate."
                )
            if self.taper is not None:
                depth = np.clip(sign * (points - np.asarray(bound)) / self.taper, 0, 1)
                fade *= depth**2 * (3 - 2 * depth)
        return fade
