"""On any log, exact advice is accepted, and a reason names only the user's own columns."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import DataError, OptionError, Panel
from dynmpe.core.registry import registry

OF_PANEL = {"pooled", "dropout", "gaps", "horizon", "late_entry", "final_outcome", "covariates"}
OF_KERNEL = {"to", "by", "bounds", "taper", "relative", "changes_only", "stages", "where"}


def held(action, resets):
    last = np.maximum.accumulate(np.where(resets, np.arange(action.shape[1]), 0), axis=1)
    return np.take_along_axis(action, last, axis=1)


ACTIONS = {
    "free": lambda a, u: a,
    "grid": lambda a, u: a.round(),
    "coin": lambda a, u: 1 * (a > 0),
    "ruled": lambda a, u: 1 * (u > 0.5),
    "rare": lambda a, u: 1 * (u < 0.05),
    "adopted": lambda a, u: np.maximum.accumulate(u < 0.1, axis=1) * 1,
    "held": lambda a, u: held(a, u < 0.3),
    "set once": lambda a, u: held(a, u < 0),
    "shared": lambda a, u: a[:1] + 0 * a,
    "by unit": lambda a, u: 1 * (a[:, :1] > 0) + 0 * a,
    "clipped": lambda a, u: a.clip(0),
}


@st.composite
def logs(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    shape = one_of(7, 2, 4, 12, 25, 60), one_of(13, 3, 6, 20, 30, 60)
    kind, rng = one_of(*ACTIONS), np.random.default_rng(draw(st.integers(0, 99)))
    a, noise = rng.normal(size=(2, *shape))
    trait = one_of(0, 2) * rng.normal(size=(shape[0], 1))
    x = rng.random(shape)
    a = ACTIONS[kind](a + trait, x if kind == "ruled" else rng.random(shape))
    y = one_of(a, a.cumsum(axis=1)) + trait + 0.3 * noise
    unit, period = np.indices(shape)
    columns = {"id": unit, "t": period, "x": x, "a": a, "y": y}
    log = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    options = {"covariates": one_of([], ["x"]), "pooled": one_of(True, False)}
    if options["pooled"]:
        log = log[rng.random(len(log)) >= one_of(0, 0, 0.1, 0.4)]
        options |= {"max_lag": one_of(None, 0, 2, 5), "unit_effects": one_of(False, True)}
    elif one_of(False, True):
        log = log[(period <= rng.integers(shape[1] + 3, size=(shape[0], 1))).ravel()]
        options["dropout"] = one_of("ended", "censored", None)
        log = log[rng.random(len(log)) >= one_of(0, 0, 0.05)]
    if kind in ("coin", "ruled", "rare", "adopted", "by unit") and one_of(True, True, False):
        options |= {"kernel": "jump", "to": 1}
    return log, options


def attempt(log, options):
    """The findings, and the refusal among them."""
    layout, own = ({k: v for k, v in options.items() if k in of} for of in (OF_PANEL, OF_KERNEL))
    rest = {k: v for k, v in options.items() if k not in {*layout, *own, "kernel"}}
    kernel = registry().create("kernel", options.get("kernel", "shift"), own)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
        try:
            panel = Panel.from_long(log, unit="id", time="t", action="a", outcome="y", **layout)
        except (DataError, OptionError) as error:
            # A reader knows no kernel, so of its ways out only pooling is a promise of an answer.
            pooling = [way for way in error.finding.advice if way.get("pooled")]
            return [replace(error.finding, advice=pooling)], error.finding
        try:
            found = dynmpe.estimate(panel, kernel, learner="linear", n_jobs=1, **rest).findings
        except (DataError, OptionError) as error:
            return [error.finding], error.finding
    return [each for each in found if each not in panel.findings], None


def taking(way, options):
    return {k: v for k, v in options.items() if "kernel" not in way or k not in OF_KERNEL} | way


def is_exact(way):
    return all(value is not None for value in way.values())


def leads_somewhere(log, options, stuck, code=None, steps=5):
    """After a refusal, that may be to a second fault, if it has a way out of its own."""
    if (refusal := attempt(log, options)[1]) is None:
        return True
    return (
        stuck
        and steps > 0
        and refusal.code not in (code, "nobody-nudged")
        and any(
            not is_exact(way) or leads_somewhere(log, taking(way, options), stuck, steps=steps - 1)
            for way in refusal.advice
        )
    )


@settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(logs())
def test_advice_is_accepted_and_reasons_are_the_users_own(case):
    log, options = case
    for finding in attempt(log, options)[0]:
        assert finding.code != "check-failed", finding
        assert not re.search("(unit|period) mean of|'\\(trend", finding.text), finding
        if not options["covariates"]:
            assert not re.search("(?i)(the|a|fewer) covariates? (?!= )", finding.text), finding
        for way in finding.advice:
            assert replace(finding, advice=[way]).worded(lambda _: "") != finding.text, finding
            if is_exact(way):
                changed = taking(way, options)
                assert leads_somewhere(log, changed, finding.refuses, finding.code), (way, finding)
