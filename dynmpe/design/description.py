"""What was estimated, and how: the typed form of `Result.settings`."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt


class Description(BaseModel):
    """A field that a saved result lacks keeps its default, and stays out of `view`.

    Options that nothing reads after the fit are kept as extra fields, and so are unknown ones.

    Attributes:
        nudge: The kernel in words, if it has any; `nudge_kind` and `nudge_percent` are its traits.
        unit_trends: Whether unit effects were lines in time, and not levels.
        period_effects: What a pooled fit did: True, False or the column that groups the units.
        horizon: The number of stages, or of a pooled panel's periods.
        levels: The labels of a discrete action.
        split: What the folds hold out.
        logarithms: The columns declared to be natural logarithms, or None if that is guessed.
        on_calendar: Whether a pooled panel's lags count periods, and not rows with closed gaps.
        rows, rows_used, rows_unused: A pooled panel's rows, those that are decisions, and the
            others by reason.
        block_move: The mean `Fit.move` of some of the `blocks`, with `block_move_error`.
    """

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False, defer_build=True)

    kernel: str | None = None
    outcome_learner: str | None = None
    weight_learner: str | None = None
    policy: str | None = None
    nudge: str | None = None
    nudge_kind: str | None = None
    nudge_percent: float | None = None
    action: str = "the action"
    outcome: str = "the outcome"
    discount: float = Field(ge=0)
    folds: int | None = None
    repeats: int = 1
    seed: int = 0
    lags: int = 1
    max_lag: NonNegativeInt | None = None
    history: int | Literal["full"] | None = None
    unit_effects: bool = False
    unit_trends: bool = False
    period_effects: bool | str | None = None
    horizon: PositiveInt = 1
    units: PositiveInt | None = None
    levels: list[Any] | None = None
    dropout: str | None = None
    final_outcome: bool = False
    split: Literal["units", "time"] = "units"
    first_period: str | None = None
    last_period: str | None = None
    version: str | None = None
    logarithms: list[str] | None = None
    pooled: bool = False
    on_calendar: bool = False
    rows: int = 0
    rows_used: int = 0
    rows_unused: dict[str, int] = Field(default_factory=dict)
    blocks: int = 1
    block_move: float | None = None
    block_move_error: float | None = None

    def view(self) -> dict[str, Any]:
        """A fresh dict of the fields that were set."""
        return self.model_dump(exclude_unset=True)

    def updated(self, **fields: Any) -> Self:
        return type(self)(**self.view() | fields)
