"""What ask returns and prints."""

import json
import shlex
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dynmpe
from dynmpe.cli import main
from dynmpe.data.events.cells import Cells
from dynmpe.kernels import Shift

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
ROLES = {"unit": "store", "time": "week", "action": "price", "outcome": "sales"}
QUICK = {"learner": "linear", "n_jobs": 1}
FLAGS = "--unit store --time week --outcome sales --learner linear --n-jobs 1"
ADDED = ("choices", "regression", "command")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    done = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def assert_repeats(asked):
    again = json.loads(run(f"{asked['command']} --json"))
    assert again == {name: value for name, value in asked.items() if name not in ADDED}


def covers(figure, truth):
    """Within twice the interval's half-width, which chance exceeds in one log of ten thousand."""
    return abs(figure["estimate"] - truth) < np.ptp(figure["conf_int"])


@pytest.mark.parametrize(
    "flags",
    [
        "--action price --covariates x --level 0.9 --size 0.05 --seed 3 --by-group store",
        "--action 'log(price)' --no-pooled --horizon 3 --logarithms '' --no-period-effects",
        "--action offer --covariates '\"it'\"'\"'s, cm\"' --kernel-option 'where=week > 0' "
        "--covariates week --max-lag 1",
    ],
)
def test_the_printed_command_repeats_the_result(stores, flags):
    log = stores().assign(offer=lambda log: np.where(log.price > 2.7, "true!", "1,5 off"))
    log.assign(**{"it's, cm": log.x}).to_csv("my log.csv", sep=";", index=False)
    assert_repeats(
        json.loads(run(f"dynmpe ask 'my log.csv' {FLAGS} {flags} --separator ';' --json"))
    )


def test_python_options_become_flags_where_they_can(stores):
    log = stores().assign(planned=2.7)
    log.to_csv("log.csv", index=False)
    options = {
        "kernel": Shift(bounds=(0.5, None)),
        "policy": dynmpe.policies.Gaussian("planned", 1),
    }
    assert_repeats(dynmpe.ask("log.csv", **ROLES, **options, **QUICK).to_dict())
    result = dynmpe.ask(
        log, **ROLES, where=lambda history: history["x"] > 0, covariates="x", **QUICK
    )
    assert "No command repeats this" in result.summary()


def test_the_answer_and_the_regression_are_in_percent_and_travel_with_the_result(stores, tmp_path):
    stores().rename(columns={"price": "<b>"}).to_csv(path := tmp_path / "log.csv", index=False)
    result = dynmpe.ask(path, **ROLES | {"action": "<b>"}, covariates="x", max_lag=2, n_jobs=1)
    shown = result.to_dict()
    assert covers(shown["answer"]["elasticity"], -2)
    assert covers(shown["regression"]["change"], -2)
    assert [each["topic"] for each in shown["choices"]] == [
        "Layout",
        "Unit effects",
        "Period effects",
        "Nudge",
    ]
    result.save("result.dynmpe")
    assert dynmpe.load("result.dynmpe").summary() == result.summary()
    result.report("report.html")
    page = (tmp_path / "report.html").read_text()
    assert "shift &lt;b&gt; in percent" in page
    assert "dynmpe estimate log.csv" in page
    assert str(tmp_path) not in page


def test_the_regression_is_least_squares_with_dummies(stores):
    log = stores(15, 30).sample(frac=0.95, random_state=0).sort_values(["store", "week"])
    log["w"] = 1 + log.store % 3
    roles = ROLES | {"covariates": "x", "weight": "w"}
    found = dynmpe.ask(log, **roles, max_lag=1, **QUICK).to_dict()["regression"]
    rows = log.merge(log.assign(week=log.week + 1, last=log.price)[["store", "week", "last"]])
    stores_, weeks = (pd.get_dummies(rows[name]).to_numpy() for name in ("store", "week"))
    root = np.sqrt(rows.w.to_numpy())
    inputs = np.column_stack([rows[["price", "last", "x"]], stores_, weeks[:, 1:]]) * root[:, None]
    solver, target = np.linalg.pinv(inputs), rows.sales.to_numpy() * root
    slopes = solver @ target
    influence = (solver[:2].sum(axis=0) * (target - inputs @ slopes)) @ stores_
    scale = 15 / 14 * (len(rows) - 1) / (len(rows) - 3 - weeks.shape[1])
    assert found["same_period"]["estimate"] == pytest.approx(slopes[0])
    assert found["lasting"]["estimate"] == pytest.approx(slopes[:2].sum())
    margin = 2.144787 * np.sqrt(scale * influence @ influence)  # Student's t with 14 degrees
    assert np.ptp(found["lasting"]["conf_int"]) == pytest.approx(2 * margin)


def test_each_of_several_actions_gets_its_own_row(stores, tmp_path):
    log, rng = stores(), np.random.default_rng(1)
    log["mailed"] = 1 * (log.price + rng.normal(0, 0.5, len(log)) > 2.7)
    log["sales"] = 50 - 8 * log.price + 3 * log.mailed + rng.normal(size=len(log))
    answers = dynmpe.ask(log, **ROLES | {"action": ["price", "mailed"]}, max_lag=1, **QUICK)
    rows = answers.per_action()
    assert list(rows.index) == list(answers) == ["price", "mailed"]
    assert (abs(rows.estimate - [-8, 3]) < 4 * rows.std_error).all()
    assert (rows.std_error < 0.4).all()
    log.to_csv("log.csv", index=False)
    printed = run(f"dynmpe ask log.csv {FLAGS} --action price,mailed --save r.dynmpe")
    assert "\nprice 1% higher " in printed
    assert dynmpe.load("r-2-mailed.dynmpe").settings["kernel"] == "Jump(to=1)"


def test_events_are_gathered_once_for_several_actions_and_each_command_repeats(stores, monkeypatch):
    weeks, rng = stores(12, 20), np.random.default_rng(3)
    weeks["space"] = rng.normal(size=len(weeks))
    sales = weeks.loc[weeks.index.repeat(8)].assign(sales=rng.uniform(1, 2, 8 * len(weeks)))
    days = 7 * sales.week + rng.uniform(0, 7, len(sales))
    sales["week"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")).dt.floor("min")
    sales.iloc[5, sales.columns.get_loc("sales")] = np.nan
    sales.to_csv("log.csv", index=False)
    monkeypatch.setattr(Cells, "of", placing := Mock(wraps=Cells.of))
    line = f"dynmpe ask log.csv {FLAGS} --action price,space --every week --max-lag 1 --json"
    rows = json.loads(run(line))["actions"]
    assert placing.call_count == 1
    for name in ("price", "space"):
        assert "zero-or-missing" in [each["code"] for each in rows[name]["findings"]]
        assert_repeats(rows[name])


def test_a_till_log_gives_back_its_elasticity(stores):
    weeks, rng = stores(40, 30), np.random.default_rng(2)
    sales = weeks.loc[weeks.index.repeat(rng.poisson(weeks.sales))].assign(sales=1)
    days = 7 * sales.week + rng.uniform(0, 7, len(sales))
    sales["week"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")).dt.floor("min")
    with pytest.raises(dynmpe.DataError, match='every="'):
        dynmpe.ask(sales, **ROLES)
    with pytest.raises(dynmpe.DataError, match='every="'):
        dynmpe.ask(sales.drop_duplicates(["store", "week"]), **ROLES)
    result = dynmpe.ask(sales, **ROLES, covariates="x", every="week", max_lag=1, n_jobs=1)
    elasticity = result.to_dict()["answer"]["same_period_elasticity"]
    assert covers(elasticity, -2)
    assert np.ptp(elasticity["conf_int"]) < 0.6


def test_a_jump_among_some_is_not_read_as_one_in_a_share_of_decisions(stores):
    log = stores().assign(open=lambda log: 1 * (log.x > 0))
    log["price"] = log.open * (log.price > 2.7)
    result = dynmpe.ask(log, **ROLES, covariates="open", max_lag=0, **QUICK)
    assert "price is 1 where open != 0 would" in result.to_dict()["answer"]["sentence"]
