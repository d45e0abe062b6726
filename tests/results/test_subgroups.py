import numpy as np
import pandas as pd
import pytest

from dynmpe import AssumptionWarning, DataError, OptionError
from dynmpe.inference.jackknife import Sample


def test_a_group_equals_a_result_on_its_units_alone(make, result):
    record, table = result._record, result.by_group("region")
    assert list(table.index) == ["north", "south", "west"]
    for region, row in table.iterrows():
        rows = (record.baseline["region"] == region).to_numpy()
        alone = make(
            result.scores[rows], weights=record.sample_weights[rows], clusters=record.clusters[rows]
        )
        assert (row["conf_low"], row["conf_high"]) == pytest.approx(alone.conf_int())
        assert row["units"] == rows.sum()


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(["b", "a", None]),
        pd.Series(["b", "a", None], dtype="string[pyarrow]"),
        pd.Series(pd.Categorical(["a", "b", None], categories=["unused", "b", "a"])),
        pd.Series([True, False, None], dtype="boolean"),
        pd.Series([10, 2, None], dtype="Int64"),
        pd.Series([10.5, 2, np.nan]),
        pd.Series(["a", 2, None], dtype=object),
        pd.Series(pd.to_datetime(["2021-01-01", "2020-01-01", None])),
    ],
    ids=lambda column: str(column.dtype),
)
def test_labels_keep_their_order_and_missing_is_a_group(make, rng, column):
    kinds, scores = np.arange(90) % 3, rng.normal(size=90)
    result = make(scores, baseline={"g": column.take(kinds).array})
    table = result.by_group("g")
    assert list(table.index) == [column[1], column[0], "(missing)"]
    assert list(table["estimate"]) == pytest.approx([scores[kinds == k].mean() for k in (1, 0, 2)])
    assert len(result.project("g")) == 3


def test_several_columns_and_bins_match_pandas(make, result):
    frame = result._record.baseline
    table = make(result.scores, baseline=frame).by_group(["member", "age"], bins=4)
    expected = result.scores.groupby([frame["member"], pd.qcut(frame["age"], 4)], observed=True)
    assert table.index.names == ["member", "age"]
    np.testing.assert_allclose(table[["estimate", "std_error"]], expected.agg(["mean", "sem"]))


def test_bins_at_edges_and_with_a_heap(make, rng):
    result = make(rng.normal(size=100), baseline={"spend": np.r_[np.zeros(80), 1:21]})
    assert list(result.by_group("spend", bins=4)["units"]) == [80, 20]
    assert list(result.by_group("spend", bins=[0, 5, 20])["units"]) == [85, 15]


@pytest.mark.parametrize("bins", [1, 0, 2.5, "four", [50, 20], [30, 40, 50], [1], True])
def test_bad_bins_are_named(result, bins):
    with pytest.raises(OptionError, match="bins"):
        result.by_group("age", bins=bins)


@pytest.mark.parametrize("method", ["by_group", "project"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("visits", "earlier actions.*at_start=True"),
        ("price", "is the action.*'region'"),
        ("revenue", "is the outcome"),
        ("regoin", "covariates=.*'region'"),
    ],
)
def test_only_baseline_columns_are_accepted(result, method, column, message):
    with pytest.raises(DataError, match=message):
        getattr(result, method)(["member", column])


def test_at_start_uses_the_first_value(result):
    table = result.by_group("visits", bins=2, at_start=True)
    assert table["units"].iloc[0] == (result._record.baseline["visits"] <= 1).sum()


@pytest.mark.parametrize("units", [300, 3000])
def test_a_continuous_column_asks_for_bins(make, rng, units):
    with pytest.raises(DataError, match="bins="):
        make(rng.normal(size=units), baseline={"x": rng.normal(size=units)}).by_group("x")


@pytest.mark.parametrize("method", ["by_group", "project"])
@pytest.mark.parametrize(("size", "clusters"), [(1, None), (9, None), (20, np.arange(200) // 20)])
def test_a_small_group_gets_no_interval(make, rng, method, size, clusters):
    labels = np.where(np.arange(200) < size, "a few", "many")
    result = make(rng.normal(size=200), baseline={"g": labels}, clusters=clusters)
    with pytest.warns(AssumptionWarning, match="No interval"):
        table = getattr(result, method)("g", simultaneous=True)
    few = table.index.str.contains("a few") | (table.index == "g=many")
    assert table.loc[few, ["std_error", "conf_low", "p_value"]].isna().all(axis=None)
    assert table["estimate"].notna().all()


def test_group_bands_and_slopes_cover_with_few_clusters(rng):
    held = []
    for _ in range(600):
        clusters = np.repeat(np.arange(20), 5 + rng.geometric(0.05, 20))
        groups = rng.integers(0, 3, len(clusters))
        scores = groups + rng.normal(size=(20, 3))[clusters, groups] + rng.normal(size=len(groups))
        sample = Sample(np.ones(len(groups)), clusters)
        low, high = sample.group_means(scores, groups).limits(0.95)
        x = rng.normal(size=20)[clusters]
        basis = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
        slope = np.array(sample.regression(scores, basis, np.eye(2)).limits(0.95))[:, 1]
        held.append([*((low < [0, 1, 2]) & (high > [0, 1, 2])), slope[0] < 0 < slope[1]])
    assert np.all(np.abs(np.mean(held, axis=0) - 0.955) < 0.03)


@pytest.mark.parametrize("clustered", [False, True])
def test_projection_is_weighted_least_squares_with_jackknife_errors(make, result, clustered):
    frame, weights = result._record.baseline, result._record.sample_weights
    clusters = result._record.clusters if clustered else np.arange(400)
    dummies = [frame["region"] == "south", frame["region"] == "west"]
    design = np.column_stack([np.ones(400), frame["age"], frame["member"], *dummies]).astype(float)

    def fit(weights):
        root = np.sqrt(weights)
        return np.linalg.lstsq(design * root[:, None], result.scores * root)[0]

    moves = np.array([fit(weights * (clusters != c)) for c in np.unique(clusters)]) - fit(weights)
    given = make(
        result.scores, weights=weights, baseline=frame, clusters=clusters if clustered else None
    )
    table = given.project(["age", "member", "region"])
    assert list(table.index) == ["intercept", "age", "member", "region=south", "region=west"]
    np.testing.assert_allclose(table["estimate"], fit(weights))
    np.testing.assert_allclose(table["std_error"] ** 2, (len(moves) - 1) * (moves**2).mean(axis=0))


def test_projection_ignores_the_units_of_measurement(make, rng):
    x, scores = rng.normal(size=(300, 2)), rng.normal(size=300)
    plain = make(scores, baseline={"a": x[:, 0], "b": x[:, 1]}).project(["a", "b"])
    scaled = make(scores, baseline={"a": 1e15 + 1e9 * x[:, 0], "b": 1e-9 * x[:, 1]})
    np.testing.assert_allclose(scaled.project(["a", "b"])["p_value"][1:], plain["p_value"][1:])


def test_projection_names_a_redundant_column(make, rng):
    x = rng.normal(size=50)
    result = make(rng.normal(size=50), baseline={"a": x, "b": 2 * x + 1, "c": np.ones(50)})
    with pytest.raises(DataError, match="'b' is a linear combination"):
        result.project(["a", "b"])
    with pytest.raises(DataError, match="'c' is the same"):
        result.project(["a", "c"])
