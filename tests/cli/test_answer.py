from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynmpe

ROLES = "--time week --action price --outcome sales --learner linear --folds 2 --n-jobs 1"
STAGED = f"estimate log.csv --unit id --covariates x {ROLES}"
POOLED = f"estimate shelf.csv --unit store,brand --covariates deal --pooled --max-lag 1 {ROLES}"


@pytest.fixture
def shelf(tmp_path):
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product([range(12), ["own", "rival"], range(30)])
    frame = keys.to_frame(index=False, name=["store", "brand", "week"])
    frame["deal"], frame["price"] = rng.integers(2, size=len(keys)), rng.normal(5, 1, len(keys))
    slope = np.where(frame["brand"] == "own", -1, -3)
    frame["sales"] = 30 + slope * frame["price"] + rng.normal(size=len(keys))
    frame.to_csv(tmp_path / "shelf.csv", index=False)


def test_size_and_logarithms_reach_every_output(run, run_json, log):
    line = f"{STAGED} --size 0.05 --logarithms price,sales --report out.html --save out"
    output = run_json(line)
    assert output["answer"]["effect"]["estimate"] == pytest.approx(0.05 * output["estimate"])
    for text in (run(line).stdout, Path("out.html").read_text("utf-8")):
        assert "raising exp(price) by 5%" in text
        assert "log.csv: 400 units" in text
    assert "raising exp(price) by 1%" in dynmpe.load("out").summary()
    assert run_json(f"{STAGED} --logarithms ''")["settings"]["logarithms"] == []


def test_warnings_on_stderr_still_withhold_the_verdict(run, log):
    wrong = "--policy gaussian --policy-option mean=4 --policy-option sd=1 --report out.html"
    assert "Verdict: down" in run(STAGED).stdout
    assert "Verdict: cannot tell" in run(f"{STAGED} {wrong}").stdout
    assert "contradict --policy at stage" in Path("out.html").read_text("utf-8")


def test_a_pooled_panel_groups_by_a_units_name_or_any_covariate(run_json, shelf):
    groups = run_json(f"{POOLED} --history 1 --by-group brand --by-group deal")["by_group"]
    own, rival = groups["brand"]
    assert own["estimate"] > rival["estimate"]
    assert sum(row["rows"] for row in groups["deal"]) == 24 * 28


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{POOLED} --by-group colour", "'colour' is not a covariate"),
        (f"{STAGED} --size 0", "--size must be a number other than zero"),
        (f"{STAGED} --kernel step --size 5", "--size is the share of decisions"),
        (f"{STAGED} --logarithms cost", "--logarithms names 'cost'"),
    ],
)
def test_a_mistake_is_named_before_any_fitting(run, log, shelf, no_fitting, line, message):
    assert message in run(line, status=2).stderr
