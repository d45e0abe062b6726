"""An endless family of worlds that are hard for a learner."""

from dynmpe.simulators.stress.world import Stress

__all__ = ["Stress"]
