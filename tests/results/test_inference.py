import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dynmpe import DataError, OptionError
from dynmpe.inference.jackknife import Sample


@pytest.mark.parametrize("units", [5, 99, 100, 1000])
def test_independent_units_get_the_textbook_interval(make, rng, units):
    scores = rng.normal(0.2, 1, units)
    result = make(scores)
    law = stats.t(units - 1) if units < 100 else stats.norm()
    error = stats.sem(scores)
    assert result.std_error == pytest.approx(error)
    assert result.conf_int(0.9) == pytest.approx(scores.mean() + error * law.ppf([0.05, 0.95]))
    assert result.p_value == pytest.approx(2 * law.sf(abs(scores.mean()) / error))
    assert {type(x) for x in (result.estimate, result.std_error, *result.conf_int())} == {float}


def test_error_is_the_leave_one_cluster_out_jackknife(result):
    scores, record = result.scores.to_numpy(), result._record
    weights, clusters = record.sample_weights, record.clusters
    estimate = np.average(scores, weights=weights)
    without = [np.average(scores, weights=weights * (clusters != c)) for c in range(40)]
    assert result.estimate == pytest.approx(estimate)
    assert result.std_error**2 == pytest.approx(39 * np.mean((np.array(without) - estimate) ** 2))


@pytest.mark.parametrize("count", [10, 30])
@pytest.mark.parametrize("shared", [0.0, 0.2, 1.0])
def test_few_unequal_clusters_keep_their_coverage(rng, count, shared):
    covered = []
    for _ in range(40):
        clusters = np.repeat(np.arange(count), np.ceil(rng.lognormal(2, 1, count)).astype(int))
        scores = np.sqrt(shared) * rng.normal(size=(count, 100))[clusters]
        scores += np.sqrt(1 - shared) * rng.normal(size=scores.shape)
        low, high = Sample(np.ones(len(clusters)), clusters).mean(scores).limits(0.95)
        covered.append((low < 0) & (high > 0))
    assert 0.93 < np.mean(covered) < 0.98


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 1000), st.floats(-100, 100))
def test_order_and_the_scale_of_weights_change_nothing(make, seed, exponent):
    rng = np.random.default_rng(seed)
    scores, weights, clusters = rng.normal(size=60), rng.uniform(1, 3, 60), np.arange(60) % 7
    order = rng.permutation(60)
    plain = make(scores, weights=weights, clusters=clusters)
    moved = make(scores[order], weights=weights[order] * 10**exponent, clusters=6 - clusters[order])
    assert moved.conf_int() == pytest.approx(plain.conf_int())


def test_one_cluster_has_no_standard_error(make, rng):
    with pytest.raises(DataError, match="all the weight"):
        make(rng.normal(size=20), clusters=np.zeros(20, dtype=int)).conf_int()


def test_tidy_leads_with_asrw_and_marks_the_others(result):
    table = result.tidy(0.9)
    assert list(table.index) == ["ASRW", "Direct", "SRW"]
    assert list(table["ignores_nuisance_error"]) == [False, True, True]
    assert tuple(table.loc["ASRW", ["conf_low", "conf_high"]]) == result.conf_int(0.9)
    assert table.loc["SRW", "std_error"] == pytest.approx(2 * result.std_error)


def test_stages_and_lags_sum_to_the_estimate(result):
    assert list(result.by_stage().index) == [1, 2, 3]
    assert list(result.by_lag().index) == [0, "later"]
    for table in (result.by_stage(), result.by_lag()):
        assert table["estimate"].sum() == pytest.approx(result.estimate)


@pytest.mark.parametrize(("stages", "max_lag", "rows"), [(1, None, 1), (2, None, 2), (5, 1, 2)])
def test_lags_that_cannot_occur_have_no_row(make, rng, stages, max_lag, rows):
    by_stage, by_lag = np.zeros((50, stages)), np.zeros((50, 5))
    by_stage[:, :rows] = by_lag[:, :rows] = rng.normal(size=(50, rows))
    table = make(by_stage, by_lag=by_lag, settings={"max_lag": max_lag}).by_lag()
    assert list(table.index) == list(range(rows))


def test_a_stage_that_is_not_nudged_is_exactly_zero(make, rng):
    table = make(rng.normal(size=(200, 3)) * [1, 0, 1]).by_stage(simultaneous=True)
    assert list(table.loc[2]) == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("correlation", [0.0, 0.7, 1.0])
def test_simultaneous_band_has_the_joint_normal_probability(make, rng, correlation):
    scores = np.sqrt(1 - correlation) * rng.normal(size=(2000, 4))
    scores += np.sqrt(correlation) * rng.normal(size=(2000, 1))
    table = make(scores).by_stage(simultaneous=True)
    critical = ((table["conf_high"] - table["estimate"]) / table["std_error"]).to_numpy()
    draws = rng.multivariate_normal(np.zeros(4), np.corrcoef(scores.T), 200_000)
    assert (np.abs(draws) < critical).all(axis=1).mean() == pytest.approx(0.95, abs=0.004)
    pd.testing.assert_frame_equal(table, make(scores).by_stage(simultaneous=True), check_exact=True)


@pytest.mark.parametrize("level", [0, 1, 95, float("nan"), "0.9", None])
def test_bad_level_is_named(result, level):
    for method in (result.conf_int, result.by_stage, result.summary):
        with pytest.raises(OptionError, match="level"):
            method(level)


def test_accessors_return_copies(result):
    before = result.to_dict()
    scores, diagnostics = result.scores, result.diagnostics
    scores.iloc[:] = 0
    diagnostics.iloc[:] = 0
    result.settings["discount"] = 0
    assert result.to_dict() == before


def test_to_dict_is_strict_json(result):
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert content["conf_int"] == list(result.conf_int())
    assert content["by_lag"][1]["estimate"] == result.by_lag().loc["later", "estimate"]
    assert content["diagnostics"][0] == {"stage": 1, "at_risk": 400, "balance": None}


def test_pooled_rows_act_as_clusters_and_have_no_units(make, result):
    record = result._record
    totals = np.bincount(record.clusters, record.sample_weights)
    means = np.bincount(record.clusters, record.sample_weights * result.scores) / totals
    pooled = make(means, weights=totals, pooled=True)
    assert pooled.conf_int() == pytest.approx(result.conf_int())
    for ask in (lambda: pooled.scores, lambda: pooled.by_group("a"), lambda: pooled.project("a")):
        with pytest.raises(DataError, match="merged from blocks"):
            ask()
