"""EconML estimators as outcome learners for dynmpe."""

from collections.abc import Callable
from typing import Any

import dynmpe
from dynmpe_econml.backends import CausalForest, DoublyRobust, LinearEffects, NonParametric
from dynmpe_econml.configured import EconML, is_econml

__all__ = ["CausalForest", "DoublyRobust", "EconML", "LinearEffects", "NonParametric"]


@dynmpe.hookimpl
def dynmpe_learners() -> dict[str, Callable[..., Any]]:
    return {
        "econml-linear": LinearEffects,
        "econml-forest": CausalForest,
        "econml-nonparam": NonParametric,
        "econml-dr": DoublyRobust,
    }


@dynmpe.hookimpl
def dynmpe_adapt_learner(candidate: object) -> EconML | None:
    return EconML(candidate) if is_econml(candidate) else None
