"""An EconML estimator that the user has set up."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from dynmpe import Fitted, OptionError, Rows
from dynmpe_econml.outcome import fit_outcome


def is_econml(candidate: object) -> bool:
    """Whether this is an EconML effect estimator. Asking imports nothing."""
    homes = {kind.__module__.partition(".")[0] for kind in type(candidate).__mro__}
    return "econml" in homes and hasattr(candidate, "effect")


@dataclass(frozen=True)
class EconML:
    """An outcome learner that fits a copy of `estimator` at each stage.

    Args:
        estimator: An unfitted DML or DRLearner estimator, of any variant.
    """

    estimator: Any

    def __post_init__(self) -> None:
        from econml.dml import DML, CausalForestDML, NonParamDML
        from econml.dr import DRLearner

        name = type(self.estimator).__name__
        if not isinstance(self.estimator, DML | CausalForestDML | NonParamDML | DRLearner):
            raise OptionError(
                f"{name} cannot serve as a learner: dynmpe rebuilds the level of the return from "
                "the first stages of LinearDML, SparseLinearDML, KernelDML, DML, CausalForestDML, "
                "NonParamDML or a DRLearner. Pass one of those."
            )
        if self.estimator.discrete_outcome:
            raise OptionError(
                f"{name} has discrete_outcome=True, but the return is a sum of outcomes and so "
                "is numeric. Set discrete_outcome=False."
            )

    def fit_outcome(self, rows: Rows) -> Fitted:
        """Estimate `q` from the estimator's first stages and its conditional effect."""
        return fit_outcome(deepcopy(self.estimator), rows)  # sklearn.clone fails on these

    def __describe__(self) -> str:
        return f"EconML({type(self.estimator).__name__})"
