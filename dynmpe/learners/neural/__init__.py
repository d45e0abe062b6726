"""The neural learner."""

from dynmpe.learners.neural.learner import Neural

__all__ = ["Neural"]
