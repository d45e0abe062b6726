"""Any scikit-learn regressor as a learner."""

from dynmpe.learners.scikit.learner import adapt

__all__ = ["adapt"]
