"""The default learner (described in docs/learners.md)."""

from dynmpe.learners.auto.learner import Auto

__all__ = ["Auto"]
