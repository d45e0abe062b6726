import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from dynmpe.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.stderr
        return done

    return invoke


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return lambda line: json.loads(run(f"{line} --json").stdout, parse_constant=refuse)


@pytest.fixture
def log(tmp_path):
    """Two weeks of prices and coupons, also written to log.csv."""
    rng = np.random.default_rng(0)
    units = 400
    x, noise, luck = rng.normal(size=(3, 2 * units))
    coupon = rng.random(2 * units) < 0.4
    frame = pd.DataFrame(
        {
            "id": np.tile(np.arange(units), 2),
            "week": np.repeat([1, 2], units),
            "store": np.tile(np.arange(units) // 5, 2),
            "size": np.tile(rng.uniform(1, 2, units), 2),
            "region": np.tile(rng.choice(["north", "south"], units), 2),
            "x": x,
            "planned": 5 + x / 2,
            "price": 5 + x / 2 + noise,
            "coupon": np.where(coupon, "sent", "none"),
            "sales": x - noise + coupon + luck,
        }
    ).round(4)
    frame.to_csv(tmp_path / "log.csv", index=False)
    return frame


@pytest.fixture
def no_fitting(monkeypatch):
    def fit(*_):
        raise AssertionError("fitting began")

    monkeypatch.setattr("dynmpe.runner.run.cross_fit", fit)
