"""dynmpe is on no index, so advice names the missing packages and not its extras."""

import sys

import pandas as pd
import pytest

import dynmpe

DASK = 'pip install "dask[dataframe,distributed]"'


def test_a_scheduler_without_dask(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert DASK in run("study regime --scheduler tcp://127.0.0.1:1", status=2).stderr


def test_blocks_without_dask(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dynmpe.OptionError) as refusal:
        dynmpe.PartitionedPanel(tmp_path, unit="unit", time="time", action="a", outcome="y")
    assert DASK in str(refusal.value)


def test_parquet_output_without_pyarrow(run, monkeypatch):
    def missing(*arguments, **options):
        raise ImportError

    monkeypatch.setattr(pd.DataFrame, "to_parquet", missing)
    assert "pip install pyarrow" in run("simulate regime --output log.parquet", status=2).stderr
