import numpy as np
import pandas as pd
import polars as pl
import pytest

import dynmpe
from dynmpe import AssumptionWarning, DataError, PartitionedPanel, read_table
from dynmpe.core.errors import holding_back

pytestmark = pytest.mark.filterwarnings("error::dynmpe.AssumptionWarning")


@pytest.fixture
def log(shops):
    rng = np.random.default_rng(0)
    table = shops([1, 2], 200, size=np.repeat(rng.integers(0, 3, 200), 2))
    table = table.assign(price=rng.normal(size=400), sales=rng.normal(size=400))
    return table.assign(kind=pd.Categorical(np.repeat(["10", "20", "30", "40"], 100)))


def fit(panel):
    return dynmpe.estimate(panel, learner="linear", folds=2, n_jobs=1)


def as_spark(log, folder):
    for when, rows in log.groupby("when"):
        (part := folder / f"when={when}").mkdir()
        rows.drop(columns="when").to_parquet(part / "part-0.snappy.parquet", index=False)
        (part / ".part-0.snappy.parquet.crc").write_bytes(b"crc")
    (folder / "_SUCCESS").touch()
    (folder / "_temporary").mkdir()
    log.to_parquet(folder / "_temporary" / "attempt.parquet")


def by_hand(log, folder):
    log[:100].astype({"size": float}).to_parquet(folder / "a.parquet")
    log[100:200].iloc[:, ::-1].to_parquet(folder / "b.parquet.gzip", compression="gzip")
    rest = log[200:].assign(kind=log.kind[200:].cat.remove_unused_categories())
    rest.set_index(["shop", "when"]).to_parquet(folder / "000000_0")
    pd.DataFrame().to_parquet(folder / "empty.parquet")
    (folder / "_metadata").write_bytes((folder / "a.parquet").read_bytes())


WRITERS = {
    "spark": as_spark,
    "by hand": by_hand,
    "pandas": lambda log, folder: log.to_parquet(folder, partition_cols=["kind", "when"]),
    "polars": lambda log, folder: pl.from_pandas(log).write_parquet(folder, partition_by="when"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_folder_is_one_table_in_memory_and_in_blocks(log, tmp_path, build, roles, writer):
    WRITERS[writer](log, tmp_path)
    covariates = ["size", "kind"]
    expected = fit(build(log, covariates=covariates)).estimate
    in_blocks = PartitionedPanel(tmp_path, **roles, covariates=covariates)
    for panel in (build(tmp_path, covariates=covariates), in_blocks):
        assert fit(panel).estimate == pytest.approx(expected, rel=1e-9)


def test_a_column_that_some_files_lack_is_refused(log, tmp_path, build, roles):
    log[:200].to_parquet(tmp_path / "a.parquet")
    log[200:].drop(columns="size").to_parquet(tmp_path / "b.parquet")
    message = r"'size'.* is not in .*'b.parquet'"
    with pytest.warns(AssumptionWarning, match=message):
        assert read_table(tmp_path)["size"].isna().sum() == 200
    with pytest.raises(DataError, match=message):
        build(tmp_path, covariates="size")
    with pytest.raises(DataError, match=message):
        PartitionedPanel(tmp_path, **roles, covariates="size")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda log, f: log.astype({"size": str}).to_parquet(f / "b.parquet"),
            "'size' is int64 in",
        ),
        (lambda log, f: (f / "b.parquet").touch(), r"b\.parquet as Parquet: it is damaged"),
        (lambda log, f: (f / "_delta_log").mkdir(), "Delta table"),
    ],
)
def test_files_that_make_no_table_are_refused(log, tmp_path, roles, spoil, message):
    log.to_parquet(tmp_path / "a.parquet")
    spoil(log, tmp_path)
    for open_folder in (read_table, lambda folder: PartitionedPanel(folder, **roles)):
        with pytest.raises(DataError, match=message):
            open_folder(tmp_path)


def test_tables_in_other_formats_are_not_passed_over_in_silence(log, tmp_path, roles):
    log[:200].to_parquet(tmp_path / "a.parquet")
    log[200:].to_csv(tmp_path / "b.csv")
    with pytest.warns(AssumptionWarning, match="not 'b.csv'"):
        result = fit(PartitionedPanel(tmp_path, **roles))
    assert "files-differ" in [finding.code for finding in result.findings]


def test_blocks_keep_a_unit_of_several_columns_whole(log, tmp_path, roles):
    number = np.repeat(np.arange(200), 2)
    log.assign(shop=number // 10, brand=number % 10).to_parquet(tmp_path, partition_cols=["when"])
    panel = PartitionedPanel(tmp_path, block_units=100, **roles | {"unit": ["shop", "brand"]})
    with holding_back():  # the doubts about such small blocks
        settings = fit(panel).settings
    assert (settings["units"], settings["horizon"]) == (200, 2)


def test_a_pooled_panel_is_read_from_a_folder(log, tmp_path, build):
    log.to_parquet(tmp_path / "a.parquet")
    assert len(build(tmp_path, pooled=True)) == 200
