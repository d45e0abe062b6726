import numpy as np
import pandas as pd
import pytest

from dynmpe import Finding, Result
from dynmpe.design.description import Description
from dynmpe.engine.score import Scores
from dynmpe.results.record import Record

SETTINGS = {
    "kernel": "Shift()",
    "outcome_learner": "Linear()",
    "weight_learner": "Linear()",
    "policy": None,
    "nudge": "raising price by 1",
    "nudge_kind": "shift",
    "action": "price",
    "outcome": "revenue",
    "discount": 1.0,
    "folds": 5,
    "repeats": 1,
    "max_lag": None,
    "final_outcome": False,
}


def build(scores, *, weights=None, baseline=None, by_lag=None, squares=None, settings=(), **fields):
    """A Result over given (units,) or (units, stages) scores, with no fitting."""
    by_stage = np.asarray(scores, dtype=float).reshape(len(scores), -1)
    units, stages = by_stage.shape
    total = by_stage.sum(axis=1)
    if by_lag is None:
        by_lag = np.column_stack([by_stage[:, 0], total - by_stage[:, 0]])
    others = {"Direct": total / 2, "SRW": total * 2}
    defaults = {
        "scores": Scores(by_stage, by_lag, others, *(squares or [np.ones_like(by_stage)] * 2)),
        "sample_weights": np.ones(units) if weights is None else weights,
        "clusters": None,
        "baseline": pd.DataFrame(baseline, index=getattr(baseline, "index", range(units))),
        "varying": (),
        "weight_sample": by_stage[:2000],
        "diagnostics": pd.DataFrame(
            {"at_risk": units, "balance": np.nan}, pd.RangeIndex(1, stages + 1, name="stage")
        ),
        "findings": tuple(Finding("odd", text) for text in fields.pop("warnings", ())),
        "settings": Description(**{**SETTINGS, **dict(settings)}),
        "fingerprint": "panel",
    }
    fields["grouped"] = fields.pop("pooled", False)
    return Result(Record(**{**defaults, **fields}))


@pytest.fixture(scope="session")
def make():
    return build


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def result(rng):
    """Weighted and clustered, with covariates of several kinds."""
    units = 400
    baseline = pd.DataFrame(
        {
            "region": rng.choice(["north", "south", "west"], units),
            "member": rng.random(units) < 0.4,
            "age": rng.normal(40, 10, units),
            "visits": rng.poisson(1, units),
        },
        index=pd.Index([f"u{i}" for i in range(units)], name="customer"),
    )
    return build(
        rng.normal(1, 2, (units, 3)),
        weights=rng.uniform(0.5, 2, units),
        clusters=np.arange(units) % 40,
        baseline=baseline,
        varying=("visits",),
    )
