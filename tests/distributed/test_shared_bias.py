import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import AssumptionWarning, PartitionedPanel

pytestmark = pytest.mark.filterwarnings("ignore:block_units")

UNITS, BLOCK = 64_000, 8000
LAYOUT = {"unit": "id", "action": "price", "outcome": "sales", "covariates": ["x"]}


class Converging:
    """The true nuisances, with errors whose product is a bias of `scale / sqrt(rows)`."""

    def __init__(self, scale):
        self.scale = scale

    def error(self, rows):
        return np.sqrt(self.scale / np.sqrt(len(rows)))

    def fit_outcome(self, rows):
        return lambda history, action: -action - self.error(rows) * history["x"]

    def fit_weight(self, rows):
        return lambda history, action: action + self.error(rows) * history["x"]


@pytest.fixture(scope="module")
def log():
    x, price, luck = np.random.default_rng(0).normal(size=(3, UNITS))
    return pd.DataFrame({"id": np.arange(UNITS), "x": x, "price": price, "sales": luck - price})


def estimate(log, learner, block_units=BLOCK, **layout):
    table = dd.from_pandas(log, npartitions=3)
    panel = PartitionedPanel(table, block_units=block_units, **LAYOUT, **layout)
    return dynmpe.estimate(panel, learner=learner, n_jobs=1)


def test_the_move_measures_a_bias_that_falls_with_the_root_of_the_block_size(log):
    with pytest.warns(AssumptionWarning) as caught:
        result = estimate(log, Converging(2.0))
    bias, settings = 2.0 / np.sqrt(0.8 * BLOCK), result.settings
    assert result.estimate == pytest.approx(-1 + bias, abs=3 * result.std_error)
    assert settings["block_move"] == pytest.approx(bias, abs=3 * settings["block_move_error"])
    assert settings["block_move_error"] < bias / 10
    assert result.findings[-1].code == "shared-bias"
    assert "probably biased" in result.warnings[-1]
    assert result.warnings[-1] in [str(warning.message) for warning in caught]


def test_a_negligible_bias_raises_no_warning_and_the_move_is_saved(log, tmp_path):
    result = estimate(log, "linear")
    assert not [text for text in result.warnings if "share" in text]
    result.save(tmp_path / "saved")
    assert dynmpe.load(tmp_path / "saved").settings["block_move"] == result.settings["block_move"]


def test_quarters_too_small_to_fit_are_reported(log):
    stores = log[:8000].assign(store=log["id"] % 48)
    with pytest.warns(AssumptionWarning):
        result = estimate(stores, "linear", block_units=2000, cluster="store")
    assert "could not be checked" in result.warnings[-1]
    assert "block_move" not in result.settings


def test_blocks_that_are_split_by_time_are_not_called_too_small(log):
    weeks = log[:6000].assign(id=log["id"] // 60, week=log["id"] % 60)
    weeks["price"] += log["x"].to_numpy()[-weeks["week"]]  # a shock that a week's units share
    table = dd.from_pandas(weeks, npartitions=2)
    panel = PartitionedPanel(table, block_units=50, time="week", pooled=True, **LAYOUT)
    with pytest.warns(AssumptionWarning):
        result = dynmpe.estimate(panel, learner="linear", max_lag=0, period_effects=False, n_jobs=1)
    assert "stretches of time" in result.warnings[-1]
