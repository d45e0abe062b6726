"""A mean-reverting pull on a continuous action."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dynmpe import History, Kernel, OptionError, evaluate


class Guideline(Kernel):
    """Pull the action toward a guideline. The effect is per unit share of the gap closed."""

    target: float | str | Callable[..., Any] = Field(
        union_mode="left_to_right",
        description="the guideline: a number, a covariate's name, or a function of the history",
    )
    band: float = Field(0.0, ge=0, description="leave actions this close to the target alone")
    side: Literal["both", "above", "below"] = Field(
        "both", description="pull only the actions on this side of the target"
    )

    def drift(self, history: History, action: NDArray[Any]) -> NDArray[Any]:
        target = evaluate(self.target, history, action)
        if action.ndim != 1 or target.shape != action.shape or target.dtype.kind not in "biuf":
            raise OptionError("Guideline needs a scalar action, and one numeric target a unit.")
        shortfall = np.maximum(target - self.band - action, 0) * (self.side != "above")
        excess = np.maximum(action - target - self.band, 0) * (self.side != "below")
        return shortfall - excess
