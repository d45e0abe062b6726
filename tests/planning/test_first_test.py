"""A log whose action follows a rule plans a first test from the outcome's noise."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import AssumptionWarning, DataError, Panel
from dynmpe.kernels import Jump


def log(rule, units=1500, periods=1, **options):
    x, noise = np.random.default_rng(0).normal(size=(2, units * periods))
    unit, period = np.indices((units, periods)).reshape(2, -1)
    table = pd.DataFrame({"id": unit, "t": period, "x": x, "a": rule(x), "y": x + 2 * noise})
    roles = {"unit": "id", "time": "t", "action": "a", "outcome": "y", "covariates": "x"}
    return Panel.from_long(table, **roles, **options)


def plan(panel, kernel="shift", **options):
    with pytest.warns(AssumptionWarning) as caught:
        designs = dynmpe.plan(panel, kernel, n_jobs=1, **options)
    assert any("plans a first test" in str(each.message) for each in caught)
    assert designs["cost"].isna().all()
    assert designs["extrapolated"].all()
    return designs


@pytest.mark.parametrize("rule", [np.exp, lambda x: 5 + (x > 0), lambda x: 0 * x + 5])
def test_the_error_is_the_outcomes_noise_over_that_of_the_action(rule):
    designs = plan(log(rule), units=[1500, 6000], noise=[0, 0.1, 0.5])
    assert designs["noise"].tolist() == [0.1, 0.5] * 2
    expected = 2 / (designs["noise"] * np.sqrt(designs["units"]))
    assert designs["std_error"].to_numpy() == pytest.approx(expected, rel=0.15)


def test_a_pooled_log_counts_its_rows():
    panel = log(lambda x: 5 + x, 40, 41, pooled=True)
    designs = plan(panel, units=41, noise=0.5, max_lag=0)
    assert designs["std_error"].item() == pytest.approx(2 / (0.5 * 40), rel=0.2)


def test_a_treatment_that_nobody_has_had_is_an_even_trial():
    designs = plan(log(lambda x: 0 * x), Jump(to=1), units=1500, noise=1)
    # Half are untreated, and the difference of two means has the error 2 sd / sqrt(n).
    assert designs["std_error"].item() == pytest.approx(0.5 * 2 * 2 / np.sqrt(1500), rel=0.15)


def test_the_summary_claims_no_effect_and_no_cost():
    designs = plan(log(lambda x: 5 + x, 400))
    summary = " ".join(designs.summary(effect=0.5).split())
    assert "nan" not in summary
    assert "unknown" in summary
    assert designs.cheapest(0.5)["noise"] == designs.query("detectable <= 0.5")["noise"].min()


def test_without_noise_there_is_nothing_to_plan():
    with pytest.raises(DataError, match="determined"):
        dynmpe.plan(log(lambda x: 5 + x, 400), noise=0)


def test_a_threshold_rule_is_planned_for_and_not_sent_to_nudge_nobody():
    panel = log(lambda x: 1 * (x > 0))
    with pytest.raises(DataError) as caught:
        dynmpe.estimate(panel, Jump(to=1))
    assert not caught.value.finding.advice
    assert plan(panel, Jump(to=1), units=1500)["noise"].tolist() == [0.1, 0.25, 0.5]
