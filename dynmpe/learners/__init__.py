"""The built-in learners."""

from dynmpe import NuisanceLearner, Options, hookimpl
from dynmpe.learners.auto import Auto
from dynmpe.learners.closed_form import Linear, Sieve
from dynmpe.learners.neural import Neural
from dynmpe.learners.scikit import adapt

__all__ = ["Auto", "Linear", "Neural", "Sieve"]


@hookimpl
def dynmpe_learners() -> dict[str, type[Options]]:
    return {"auto": Auto, "sieve": Sieve, "linear": Linear, "neural": Neural}


@hookimpl
def dynmpe_adapt_learner(candidate: object) -> NuisanceLearner | None:
    return adapt(candidate)
