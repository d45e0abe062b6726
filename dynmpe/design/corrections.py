"""What is done to cross-fitted scores, to free them of the biases of a finite number of periods."""

from dataclasses import replace

from dynmpe.core.trajectories import Array
from dynmpe.engine.score import Scores


def half_panel_jackknife(whole: Array, halves: Array) -> Array:
    """Unit means hold the future, a bias that doubles in half a series (Dhaene and Jochmans)."""
    return 2 * whole - halves


def corrected(scores: Scores, halves: Scores) -> Scores:
    """`halves` are the scores of `Decisions.halves`."""
    squares = {name: getattr(scores, name) for name in ("squared_weight", "squared_residual")}
    return replace(Scores.combine(half_panel_jackknife, scores, halves), **squares)
