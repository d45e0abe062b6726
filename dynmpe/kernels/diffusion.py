"""Add noise to a continuous action."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from dynmpe import History, Kernel, OptionError, evaluate


class Diffusion(Kernel):
    """Add mean-zero noise to the action. The effect is per unit of added variance."""

    covariance: float | tuple[tuple[float, ...], ...] | str | Callable[..., Any] = Field(
        1.0,
        union_mode="left_to_right",
        description="a variance, a covariance matrix, a covariate's name, or a function",
    )

    def __init__(self, covariance: Any = None, **options: Any) -> None:
        super().__init__(**options, **({} if covariance is None else {"covariance": covariance}))

    @field_validator("covariance")
    @classmethod
    def _check_constant(cls, covariance: Any) -> Any:
        if isinstance(covariance, float | tuple) and not _valid(np.array(covariance, ndmin=3)):
            raise ValueError("must be non-negative, or a symmetric positive semi-definite matrix")
        return covariance

    def diffusion(self, history: History, action: NDArray[Any]) -> NDArray[Any]:
        units, width = len(action), len(history.space.names)
        covariance = evaluate(self.covariance, history, action)
        if covariance.dtype == object or covariance.shape not in ((units,), (units, width, width)):
            raise OptionError(
                f"Diffusion: covariance must be a number or a {width} by {width} matrix for each "
                f"of {units} units; it has shape {covariance.shape}."
            )
        matrices = covariance if covariance.ndim == 3 else covariance[:, None, None]
        if not isinstance(self.covariance, float | tuple) and not _valid(matrices):
            raise OptionError(
                "Diffusion: covariance must be non-negative (symmetric positive semi-definite, "
                f"if a matrix) for every unit, and is not at stage {history.stage}."
            )
        return covariance

    def nudge_phrase(self, action: str) -> str | None:
        """The nudge in words, where it has a short name."""
        if not isinstance(self.covariance, float):
            return None
        return f"adding noise of variance {self.covariance:g} to {action}"


def _valid(matrices: NDArray[Any]) -> bool:
    if matrices.shape[1] != matrices.shape[2] or not np.isfinite(matrices).all():
        return False
    if matrices.shape[1] == 1:
        return bool((matrices >= 0).all())
    slack = 1e-10 * np.abs(matrices).max()
    symmetric = np.allclose(matrices, matrices.transpose(0, 2, 1), atol=slack)
    return bool(symmetric and np.linalg.eigvalsh(matrices).min() >= -slack)
