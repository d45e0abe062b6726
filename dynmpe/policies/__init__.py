"""Known logging policies, for experiments and logged bandits."""

from dynmpe.policies.discrete import Discrete
from dynmpe.policies.gaussian import Gaussian

__all__ = ["Discrete", "Gaussian"]
