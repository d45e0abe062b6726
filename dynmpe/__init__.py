"""Dynamic marginal policy effects from logged panel data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynmpe import kernels, learners, policies, simulators, testing
    from dynmpe.api.direction import learn_direction
    from dynmpe.api.estimation import estimate
    from dynmpe.core.coefficients import evaluate
    from dynmpe.core.errors import AssumptionWarning, DataError, OptionError, PluginError
    from dynmpe.core.history import History
    from dynmpe.core.hooks import hookimpl
    from dynmpe.core.kernel import Kernel
    from dynmpe.core.logbook import Logbook, Nudge
    from dynmpe.core.options import Options
    from dynmpe.core.protocols import (
        ActionLaw,
        Fitted,
        NuisanceLearner,
        PerturbationKernel,
        Simulator,
    )
    from dynmpe.core.rows import Rows
    from dynmpe.core.stencil import Stencil
    from dynmpe.core.trajectories import ActionSpace
    from dynmpe.data.files import read_table
    from dynmpe.data.panel import Panel
    from dynmpe.distributed.panel import PartitionedPanel
    from dynmpe.results.result import Result
    from dynmpe.results.storage import load
    from dynmpe.studies.replication import study
    from dynmpe.studies.sampling import simulate
    from dynmpe.studies.truth import true_effect

__version__ = "0.1.0"

__all__ = [
    "ActionLaw",
    "ActionSpace",
    "AssumptionWarning",
    "DataError",
    "Fitted",
    "History",
    "Kernel",
    "Logbook",
    "Nudge",
    "NuisanceLearner",
    "OptionError",
    "Options",
    "Panel",
    "PartitionedPanel",
    "PerturbationKernel",
    "PluginError",
    "Result",
    "Rows",
    "Simulator",
    "Stencil",
    "estimate",
    "evaluate",
    "hookimpl",
    "kernels",
    "learn_direction",
    "learners",
    "load",
    "policies",
    "read_table",
    "simulate",
    "simulators",
    "study",
    "testing",
    "true_effect",
]

# Names load on first use, so that importing dynmpe costs nothing.
_HOMES = {
    "api.direction": ["learn_direction"],
    "api.estimation": ["estimate"],
    "core.coefficients": ["evaluate"],
    "core.errors": ["AssumptionWarning", "DataError", "OptionError", "PluginError"],
    "core.history": ["History"],
    "core.hooks": ["hookimpl"],
    "core.kernel": ["Kernel"],
    "core.logbook": ["Logbook", "Nudge"],
    "core.options": ["Options"],
    "core.protocols": ["ActionLaw", "Fitted", "NuisanceLearner", "PerturbationKernel", "Simulator"],
    "core.rows": ["Rows"],
    "core.stencil": ["Stencil"],
    "core.trajectories": ["ActionSpace"],
    "data.files": ["read_table"],
    "data.panel": ["Panel"],
    "distributed.panel": ["PartitionedPanel"],
    "results.result": ["Result"],
    "results.storage": ["load"],
    "studies.replication": ["study"],
    "studies.sampling": ["simulate"],
    "studies.truth": ["true_effect"],
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dynmpe' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dynmpe.{home}"), name)
    return import_module(f"dynmpe.{name}")


def __dir__() -> list[str]:
    return __all__
