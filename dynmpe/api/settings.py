"""The numeric options of `estimate`, validated before any fitting."""

from typing import Literal

from pydantic import ConfigDict, Field, NonNegativeInt, PositiveInt, field_validator

from dynmpe.core.options import Options


class Settings(Options):
    model_config = ConfigDict(title="estimate")

    discount: float = Field(gt=0, le=1)
    folds: int = Field(ge=2, le=100)
    repeats: int = Field(ge=1, le=1000)
    seed: NonNegativeInt
    n_jobs: int | None
    lags: PositiveInt
    max_lag: NonNegativeInt | None
    history: PositiveInt | Literal["full"]

    @field_validator("n_jobs")
    @classmethod
    def _some_workers(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise ValueError("must be a number of workers, or -1 for one a core")
        return n_jobs
