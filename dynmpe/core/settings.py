"""The options of an estimation. The command line's flags and a result's settings come from it."""

from dataclasses import dataclass, field, fields
from functools import cache
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le

Positive = Annotated[int, Ge(1)]
Natural = Annotated[int, Ge(0)]


def _option(default: Any, text: str, recorded: bool = True) -> Any:
    """An option that changes how a result is reached, and never the result, is not `recorded`."""
    return field(default=default, metadata={"help": text, "recorded": recorded})


@dataclass(frozen=True)
class Settings:
    """The options of `estimate`. Those of the type Any are objects, or their registered names."""

    kernel: Any = _option("shift", "The nudge.")
    learner: Any = _option("auto", "Fits the outcome model and the weights, or either one.")
    outcome_learner: Any = _option(None, "Another learner for the outcome model.")
    weight_learner: Any = _option(None, "Another learner for the weights.")
    policy: Any = _option(None, "The logging policy, if known, which gives exact weights.")
    discount: Annotated[float, Gt(0), Le(1)] = _option(1.0, "An outcome's weight a stage later.")
    folds: Annotated[int, Ge(2), Le(100)] = _option(5, "The number of cross-fitting folds.")
    repeats: Annotated[Positive, Le(1000)] = _option(1, "How many random splits to average.")
    seed: Natural = _option(0, "Fixes the result, whatever the workers and the order of rows.")
    lags: Positive = _option(1, "Split the effect into this many lags, and the rest.")
    max_lag: Natural | None = _option(None, "The last lag that counts. Pooled: up to 8.")
    history: Positive | Literal["full"] = _option(12, "Past stages kept whole, or full.")
    unit_effects: bool = _option(False, "In a pooled panel, allow for lasting unlogged traits.")
    period_effects: bool | str | None = _option(
        None, "In a pooled panel, allow for what a period's units share; by group, if a column."
    )
    logarithms: str | tuple[str, ...] | None = _option(None, "Columns in natural logs.", False)
    n_jobs: Positive | Annotated[int, Le(-1)] | None = _option(-1, "Workers; -1 is all.", False)
    client: Any = _option(None, "A Dask client to spread the fits over.", False)
    progress: bool | None = _option(None, "Show a bar; by default, on a terminal.", False)

    @classmethod
    def of(cls, **options: Any) -> "Settings":
        """Validated settings, with text converted to each option's type."""
        return cls(**dict(_validator()(**options)))

    def recorded(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.metadata["recorded"]}


@cache
def _validator() -> Any:
    # Made on first use: the command line's help reads the fields, and must start at once.
    from pydantic import create_model

    from dynmpe.core.options import Options

    types: Any = {each.name: (each.type, each.default) for each in fields(Settings)}
    return create_model("estimate", __base__=Options, **types)
