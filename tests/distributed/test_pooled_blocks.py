import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dynmpe
from dynmpe import AssumptionWarning, DataError, OptionError, Panel, PartitionedPanel
from dynmpe.cli import main
from dynmpe.distributed.blocks import count_blocks, hash_labels
from dynmpe.kernels import Shift

STORES, WEEKS, BLOCKS = 240, 40, 3
LAYOUT = {"unit": "store", "time": "week", "action": "price", "outcome": "sales"}
LAYOUT |= {"covariates": ["x"], "pooled": True}
QUICK = {"learner": "linear", "n_jobs": 1, "max_lag": 1}

pytestmark = pytest.mark.filterwarnings("ignore:block_units", "ignore:.*is still moving")


@pytest.fixture(scope="module")
def log():
    """A price costs 1 now and 0.5 a week later, and more in some weeks, for all stores alike."""
    rng = np.random.default_rng(0)
    x, noise, luck = rng.normal(size=(3, STORES, WEEKS))
    price = 0.5 * x + noise
    sales = x - (1 + rng.normal(size=WEEKS)) * price + luck
    sales[:, 1:] -= 0.5 * price[:, :-1]
    index = pd.MultiIndex.from_product([range(STORES), range(WEEKS)], names=["store", "week"])
    columns = {"x": x, "price": price, "sales": sales}
    table = pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()
    return table.assign(block=hash_labels(table["store"]) % BLOCKS)


def partitioned(frame, parts=4, **changes):
    layout = {"block_units": STORES // BLOCKS, **LAYOUT, **changes}
    return PartitionedPanel(dd.from_pandas(frame, npartitions=parts), **layout)


@pytest.fixture(scope="module")
def result(log):
    return dynmpe.estimate(partitioned(log), **QUICK)


def test_shocks_that_blocks_share_stay_in_the_interval(log, result):
    whole = dynmpe.estimate(Panel.from_long(log, **LAYOUT), **QUICK)
    assert result.estimate == pytest.approx(-1.5, abs=3 * result.std_error)
    assert result.estimate == pytest.approx(whole.estimate, abs=0.2 * whole.std_error)
    # Independent blocks would give 0.58 of it.
    assert result.std_error == pytest.approx(whole.std_error, rel=0.05)
    for key in ("units", "horizon", "rows", "rows_used", "rows_unused", "max_lag"):
        assert result.settings[key] == whole.settings[key]
    assert result.by_lag().index.tolist() == [0, 1]
    ours, theirs = (each.per_action().iloc[-1] for each in (result, whole))
    assert ours.estimate == pytest.approx(theirs.estimate, abs=0.2 * theirs.std_error)
    assert ours.std_error == pytest.approx(theirs.std_error, rel=0.05)


def test_a_column_of_groups_reaches_the_blocks(log):
    shocks = np.random.default_rng(1).normal(size=(2, WEEKS))[log["store"] % 2, log["week"]]
    log = log.assign(
        side=log["store"] % 2, price=log["price"] + shocks, sales=log["sales"] + 3 * shocks
    )
    result = dynmpe.estimate(partitioned(log), period_effects="side", **QUICK)
    assert result.estimate == pytest.approx(-1.5, abs=3 * result.std_error)


def test_it_is_the_weighted_mean_of_the_blocks_decisions(log):
    log = log.assign(size=1.0 + 3 * log["block"] + log["store"] % 2)
    log = log[(log["week"] < 30) | (log["store"] % 3 > 0)]
    result = dynmpe.estimate(partitioned(log, weight="size"), **QUICK)
    fits = (
        dynmpe.estimate(Panel.from_long(rows, **LAYOUT, weight="size"), **QUICK)
        for _, rows in log.groupby("block")
    )
    decisions = log.join(pd.concat(fit.scores for fit in fits), ["store", "week"], how="inner")
    assert result.estimate == pytest.approx(
        np.average(decisions["score"], weights=decisions["size"])
    )


def test_it_is_saved_reported_and_compared(log, result, tmp_path):
    result.save(tmp_path / "saved.dynmpe")
    opened = dynmpe.load(tmp_path / "saved.dynmpe")
    assert opened.conf_int() == result.conf_int()
    assert str(opened.summary()) == str(result.summary())
    assert "cluster" not in str(result.summary())
    twice = dynmpe.estimate(partitioned(log, parts=7), Shift(2.0), **QUICK)
    assert (twice / result).estimate == pytest.approx(2, rel=1e-3)
    with pytest.raises(DataError, match="per-unit scores"):
        result.by_group("x")


def test_a_killed_worker_changes_nothing(log, with_a_killed_worker):
    local, remote = with_a_killed_worker(partitioned(log), **QUICK)
    pd.testing.assert_frame_equal(remote.by_lag(), local.by_lag(), check_exact=True)


def test_the_command_line_reads_a_folder_in_blocks_unless_it_groups(log, result, tmp_path):
    log.to_parquet(tmp_path / "log", partition_cols=["block"])
    words = f"estimate {tmp_path / 'log'} --unit store --time week --action price --outcome sales"
    words += " --covariates x --pooled --max-lag 1 --learner linear --n-jobs 1 --json"
    blocks = CliRunner().invoke(main, [*words.split(), "--block-units", str(STORES // BLOCKS)])
    assert json.loads(blocks.stdout)["estimate"] == pytest.approx(result.estimate)
    assert (
        CliRunner().invoke(main, [*words.split(), "--by-group", "x", "--bins", "2"]).exit_code == 0
    )


def test_blocks_must_share_the_calendar_and_the_lags(log):
    with pytest.raises(DataError, match="no row for the periods 39"):
        dynmpe.estimate(partitioned(log[(log["week"] < 39) | (log["block"] > 0)]), **QUICK)
    halves = log[(log["block"] > 0) | ((log["week"] < 20) == (log["store"] % 2 == 0))]
    with pytest.raises(DataError, match="Pass max_lag=5"):
        dynmpe.estimate(partitioned(halves), learner="linear", n_jobs=1)
    with pytest.raises(OptionError, match="no stages to cut"):
        partitioned(log, horizon=5)


def test_blocks_are_sized_by_their_rows_and_hold_many_series():
    assert count_blocks(100_000, None, length=100) == 50
    assert count_blocks(500, None, length=20_000) == 10
    with pytest.warns(AssumptionWarning, match="block_units=1582 or more"):
        count_blocks(100_000, 1000, length=100)
    with pytest.raises(OptionError, match="block_units=50 or more"):
        count_blocks(500, 10, length=20_000)
