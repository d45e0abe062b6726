import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import AssumptionWarning, DataError, OptionError, Panel, PartitionedPanel
from dynmpe.distributed.blocks import count_blocks, hash_labels
from dynmpe.kernels import Jump, Shift

pytestmark = pytest.mark.filterwarnings("ignore:block_units")

UNITS, BLOCKS = 3000, 3
LAYOUT = {"unit": "id", "time": "week", "action": "price", "outcome": "sales", "covariates": ["x"]}
QUICK = {"learner": "linear", "n_jobs": 1}


@pytest.fixture(scope="module")
def log():
    """Two weeks, in which a price costs 1 now and 0.5 a week later: a shift's effect is -2.5."""
    rng = np.random.default_rng(0)
    store = np.arange(UNITS) // 10
    x, noise, luck = rng.normal(size=(3, 2, UNITS))
    price = 0.5 * x + noise
    sales = x - price + luck
    sales[1] -= 0.5 * price[0]
    slope = rng.normal(size=UNITS // 10)[store]
    by_unit = {"id": np.arange(UNITS), "store": store, "size": rng.exponential(size=UNITS) + 0.2}
    by_week = {"x": x, "planned": 0.5 * x, "price": price, "sales": sales}
    by_week["profit"] = sales + slope * price
    return pd.DataFrame(
        {name: np.tile(values, 2) for name, values in by_unit.items()}
        | {"week": np.repeat([1, 2], UNITS)}
        | {name: values.ravel() for name, values in by_week.items()}
    )


def partitioned(frame, parts=4, **changes):
    layout = {"block_units": UNITS // BLOCKS, **LAYOUT, **changes}
    return PartitionedPanel(dd.from_pandas(frame, npartitions=parts), **layout)


def block_of(labels):
    return hash_labels(labels) % BLOCKS


def test_it_is_the_weighted_mean_of_ordinary_estimates_within_blocks(log):
    # Weights that differ by block show whether each block's total weight is carried.
    log = log.assign(size=log["size"] * (1 + 3 * block_of(log["store"])))
    roles = {"outcome": "profit", "cluster": "store", "weight": "size"}
    result = dynmpe.estimate(partitioned(log, **roles), **QUICK)

    blocks = [rows for _, rows in log.groupby(block_of(log["store"]))]
    fits = [dynmpe.estimate(Panel.from_long(rows, **LAYOUT | roles), **QUICK) for rows in blocks]
    units = log[log["week"] == 1].set_index("id").join(pd.concat(fit.scores for fit in fits))
    mean = np.average(units["score"], weights=units["size"])
    influence = (units["size"] * (units["score"] - mean)).groupby(units["store"]).sum()
    assert result.estimate == pytest.approx(mean, rel=1e-10)
    sandwich = np.sqrt((influence**2).sum()) / units["size"].sum()
    assert result.std_error == pytest.approx(sandwich, rel=0.02)  # the jackknife adds about 1%
    assert result.by_lag()["estimate"].sum() == pytest.approx(mean)
    assert result.diagnostics["units"].tolist() == [UNITS, UNITS]
    assert result.diagnostics["weight_max"].max() == max(
        fit.diagnostics["weight_max"].max() for fit in fits
    )
    assert (result.settings["units"], result.settings["blocks"]) == (UNITS, BLOCKS)


def test_few_rows_come_back_and_the_standard_error_survives(log):
    copies = [log.assign(id=log["id"] + UNITS * copy) for copy in range(8)]
    large = pd.concat(copies, ignore_index=True)
    large["sales"] += np.random.default_rng(1).normal(size=len(large))
    with warnings.catch_warnings():
        warnings.simplefilter("error", AssumptionWarning)
        result = dynmpe.estimate(partitioned(large, block_units=8000), **QUICK)
    whole = dynmpe.estimate(Panel.from_long(large, **LAYOUT), **QUICK)
    assert len(result._record.sample_weights) <= 8192
    assert result.std_error == pytest.approx(whole.std_error, rel=0.03)
    assert result.estimate == pytest.approx(whole.estimate, abs=0.25 * whole.std_error)
    with pytest.raises(DataError, match="per-unit scores"):
        result.by_group("x")


def test_one_block_is_the_ordinary_estimate(log):
    result = dynmpe.estimate(partitioned(log, block_units=None), **QUICK)
    expected = dynmpe.estimate(Panel.from_long(log, **LAYOUT), **QUICK)
    pd.testing.assert_series_equal(result.scores, expected.scores, check_exact=True)


def test_files_order_index_and_workers_change_nothing(log, client, tmp_path):
    log = log.assign(
        id="c" + log["id"].astype(str), band=pd.Categorical(np.where(log["x"] > 0, "up", "down"))
    )
    layout = {**LAYOUT, "covariates": ["x", "band"], "block_units": UNITS // BLOCKS}
    local = dynmpe.estimate(partitioned(log, **layout), **QUICK)
    assert abs(local.estimate + 2.5) < 3 * local.std_error

    log.sample(frac=1, random_state=0).to_parquet(tmp_path, partition_cols=["week", "band"])
    for source in (tmp_path, dd.from_pandas(log.set_index("id"), npartitions=7)):
        remote = dynmpe.estimate(PartitionedPanel(source, **layout), client=client, **QUICK)
        pd.testing.assert_frame_equal(remote.tidy(), local.tidy(), check_exact=True)


def test_a_killed_worker_changes_nothing(log, with_a_killed_worker):
    local, remote = with_a_killed_worker(partitioned(log), **QUICK)
    pd.testing.assert_frame_equal(remote.tidy(), local.tidy(), check_exact=True)


def test_blocks_compute_expressions_and_do_not_gather(log):
    plain = dynmpe.estimate(partitioned(log.assign(sales=log["sales"] - log["planned"])), **QUICK)
    computed = dynmpe.estimate(partitioned(log, outcome="sales - planned"), **QUICK)
    assert computed.estimate == plain.estimate
    with pytest.raises(OptionError, match=r"in memory.*Panel\.from_long"):
        partitioned(log, every="period")


def test_results_compare_save_and_report(log, tmp_path):
    sales = dynmpe.estimate(partitioned(log), **QUICK)
    doubled = dynmpe.estimate(partitioned(log.assign(sales=2 * log["sales"])), Shift(3), **QUICK)
    ratio = doubled / sales
    assert ratio.estimate == pytest.approx(6, rel=1e-3)
    assert ratio.std_error < 0.01  # only rows that match one for one can cancel so well

    sales.save(tmp_path / "result")
    pd.testing.assert_frame_equal(dynmpe.load(tmp_path / "result").tidy(), sales.tidy())
    sales.report(tmp_path / "report.html")
    assert "3,000 units" in (tmp_path / "report.html").read_text()


def test_a_known_policy_is_read_from_columns_and_block_warnings_are_merged(log):
    right = dynmpe.estimate(
        partitioned(log), policy=dynmpe.policies.Gaussian("planned", 1), **QUICK
    )
    assert abs(right.estimate + 2.5) < 3 * right.std_error
    with pytest.warns(AssumptionWarning, match="In 3 of 3 blocks.*contradict") as caught:
        dynmpe.estimate(partitioned(log), policy=dynmpe.policies.Gaussian(0.7, 1), **QUICK)
    assert sum("contradict" in str(warning.message) for warning in caught) == 1
    with pytest.raises(OptionError, match="cannot be an array"):
        dynmpe.estimate(partitioned(log), policy=dynmpe.policies.Gaussian(np.ones((UNITS, 2)), 1))


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
def test_blocks_that_disagree_are_refused(log):
    in_first = block_of(log["id"]) == 0
    shorter = log[~in_first | (log["week"] == 1)]
    with pytest.raises(DataError, match="Pass horizon=1"):
        dynmpe.estimate(partitioned(shorter, dropout="ended"), **QUICK)

    skipping = log.assign(week=log["week"] + (in_first & (log["week"] == 2)))
    with pytest.raises(DataError, match="no row for the periods 2, 3"):
        dynmpe.estimate(partitioned(skipping), **QUICK)

    tier = np.select([log["price"] < 0, in_first & (log["price"] > 1)], ["low", "top"], "mid")
    with pytest.raises(DataError, match="levels 'top' occur in some blocks only"):
        dynmpe.estimate(partitioned(log.assign(price=tier)), Jump(to="low"), **QUICK)


def test_a_unit_in_two_clusters_is_refused_and_not_split(log):
    moved = log.assign(store=log["store"].mask((log["id"] == 17) & (log["week"] == 2), 999))
    panel = partitioned(moved, cluster="store", dropout="ended", late_entry=True)
    with pytest.raises(DataError, match="'store' changes within unit 17"):
        dynmpe.estimate(panel, **QUICK)


def test_a_fault_in_one_block_is_named(log, client):
    holed = log.assign(sales=log["sales"].mask(log["id"] == 17))
    with pytest.raises(DataError, match=r"In block \d of 3: .*'sales' is missing.*17"):
        dynmpe.estimate(partitioned(holed), client=client, **QUICK)


def test_mistakes_are_refused_before_any_data_is_read(log, tmp_path):
    def unreadable(part):
        raise AssertionError("the data was read")

    frame = dd.from_pandas(log, npartitions=2).map_partitions(unreadable, meta=log.iloc[:0])
    for change, message in [
        ({"outcome": "sale"}, "Did you mean 'sales'"),
        ({"dropout": "gone"}, "dropout must be one of"),
        ({"covariate": ["x"]}, "unexpected keyword argument 'covariate'"),
        ({"block_units": 0.5}, "block_units must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            PartitionedPanel(frame, **LAYOUT | change)
    for options in ({"kernel": "shfit"}, {"learner": "lienar"}, {"discount": 2}):
        with pytest.raises(OptionError, match=next(iter(options))):
            dynmpe.estimate(PartitionedPanel(frame, **LAYOUT), **options)
    with pytest.raises(DataError, match="Parquet files"):
        PartitionedPanel(tmp_path, **LAYOUT)
    with pytest.raises(DataError, match=r"Panel\.from_long"):
        PartitionedPanel(log, **LAYOUT)
    with pytest.raises(DataError, match="PartitionedPanel"):
        Panel.from_long(frame, **LAYOUT)


def test_block_size_grows_with_the_data_and_small_blocks_are_flagged():
    assert count_blocks(1_000_000, None) == 10
    assert count_blocks(100_000_000, None) == 200
    with pytest.warns(AssumptionWarning, match="block_units=50000 or more"):
        assert count_blocks(1_000_000, 20_000) == 50
    with pytest.raises(OptionError, match="block_units=50000 or more"):
        count_blocks(1_000_000, 4000)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=20))
def test_a_label_has_one_hash_whatever_its_type_or_company(labels):
    alone = [hash_labels(pd.Series([label]))[0] for label in labels]
    for dtype in ("int32", "float64", "Int64", "int64[pyarrow]", "category"):
        assert hash_labels(pd.Series(labels, dtype=dtype)).tolist() == alone
    assert hash_labels(pd.Series([*labels, None], dtype="Int64")).tolist()[:-1] == alone
