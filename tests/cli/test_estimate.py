import socket

import pandas as pd
import pytest

import dynmpe
from dynmpe import Panel
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.policies import Discrete, Gaussian

QUICK = "--learner linear --n-jobs 1"
ROLES = f"--unit id --time week --outcome sales --covariates x,region {QUICK}"
PRICE = f"estimate log.csv {ROLES} --action price"
COUPON = f"estimate log.csv {ROLES} --action coupon"


def library(frame, action="price", layout=None, **options):
    roles = {"unit": "id", "time": "week", "outcome": "sales", "covariates": ["x", "region"]}
    panel = Panel.from_long(frame, action=action, **roles, **layout or {})
    return dynmpe.estimate(panel, learner="linear", n_jobs=1, **options)


def agree(output, result):
    printed = [output["estimate"], output["std_error"], *output["conf_int"]]
    return printed == pytest.approx([result.estimate, result.std_error, *result.conf_int()])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--kernel-option relative=true --kernel-option stages=2 --kernel-option 'where=x > 0'",
            {"kernel": Shift(relative=True, stages=[2], where="x > 0")},
        ),
        ("--kernel diffusion --kernel-option covariance=2", {"kernel": Diffusion(2)}),
        (
            "--discount 0.5 --folds 3 --repeats 2 --seed 4 --history full",
            {"discount": 0.5, "folds": 3, "repeats": 2, "seed": 4, "history": "full"},
        ),
        ("--max-lag 0 --outcome-learner sieve", {"max_lag": 0, "outcome_learner": "sieve"}),
        ("--cluster store --weight size", {"layout": {"cluster": "store", "weight": "size"}}),
        ("--horizon 1", {"layout": {"horizon": 1}}),
        (
            "--policy gaussian --policy-option mean=planned --policy-option sd=1",
            {"policy": Gaussian("planned", 1)},
        ),
    ],
)
def test_flags_mean_what_the_library_options_do(run_json, log, flags, options):
    assert agree(run_json(f"{PRICE} {flags}"), library(log, **options))


def test_a_level_called_none_and_a_discrete_policy(run_json, log):
    flags = "--kernel jump --kernel-option to=none --policy discrete --policy-option"
    output = run_json(f"{COUPON} {flags} probabilities=0.6,0.4")
    assert agree(output, library(log, "coupon", kernel=Jump("none"), policy=Discrete(0.4)))


def test_dropout_and_late_entry(run_json, log):
    ragged = log.assign(week=log["week"] + log["id"] % 2).iloc[:-60]
    ragged.to_csv("log.csv", index=False)
    output = run_json(f"{PRICE} --dropout censored --late-entry")
    assert agree(output, library(ragged, layout={"dropout": "censored", "late_entry": True}))


def test_a_wide_file_gives_the_long_one_s_answer(run_json, log):
    wide = log.pivot(index=["id", "region"], columns="week", values=["x", "price", "sales"])
    wide.columns = [f"{name}{week}" for name, week in wide.columns]
    wide.reset_index().to_csv("wide.csv", index=False)
    stages = "--action price1,price2 --outcome sales1,sales2 --covariates x1 --covariates x2"
    assert agree(run_json(f"estimate wide.csv {stages} --baseline region {QUICK}"), library(log))


def test_reading_flags_reach_the_reader(run_json, log):
    dated = log.assign(week=log["week"].map({1: "02/01/2024", 2: "01/02/2024"}))
    dated.to_csv("log.csv", sep="\t", decimal=",", encoding="cp1250", index=False)
    flags = "--separator tab --decimal , --encoding cp1250 --dayfirst"
    assert agree(run_json(f"{PRICE} {flags}"), library(log))


def test_a_folder_of_parquet_files(run_json, log):
    log.to_parquet("folder", partition_cols=["region"])
    assert agree(run_json(PRICE.replace("log.csv", "folder")), library(log))
    blocks = run_json(f"{PRICE.replace('log.csv', 'folder')} --block-units 200")
    assert blocks["settings"]["blocks"] == 2


def test_groups_report_and_saved_result(run, run_json, log, tmp_path):
    flags = "--by-group region --by-group x --at-start --bins 2 --level 0.9"
    output = run_json(f"{PRICE} {flags} --report out.html --save out.dynmpe")
    expected = library(log)
    assert output["conf_int"] == pytest.approx(expected.conf_int(0.9))
    table = pd.DataFrame(output["by_group"]["region"]).set_index("region")
    assert table["conf_low"].to_dict() == pytest.approx(
        expected.by_group("region", 0.9)["conf_low"].to_dict()
    )
    assert len(output["by_group"]["x"]) == 2
    assert "north" in (tmp_path / "out.html").read_text()
    assert dynmpe.load("out.dynmpe").estimate == output["estimate"]
    text = run(f"{PRICE} {flags} --by-stage --diagnostics").stdout
    assert all(title in text for title in ("By region", "By stage", "weight_max"))


def test_warnings_are_plain_lines_on_stderr(run, log):
    done = run(f"{PRICE} --policy gaussian --policy-option mean=4 --policy-option sd=1")
    assert "Warning: The logged actions contradict --policy at stage" in done.stderr
    assert ".py" not in done.stderr
    assert "contradict" not in done.stdout
    assert "on stderr" in done.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (PRICE.replace("log.csv", "absent.csv"), "absent.csv"),
        (PRICE.replace("sales", "sale"), "Did you mean 'sales'"),
        (PRICE.replace("sales", "coupon"), "'coupon' must be numeric"),
        (PRICE.replace("--time week", ""), "with --time"),
        (PRICE.replace("--unit id", ""), "needs --unit"),
        (COUPON, "--kernel jump --kernel-option to="),
        (f"{PRICE} --kernel shfit", "Did you mean 'shift'"),
        (f"{PRICE} --kernel-option relative", "NAME=VALUE"),
        (f"{PRICE} --kernel-option relativ=true", "unknown option 'relativ'"),
        (f"{PRICE} --kernel-option relative=maybe", "'relative'"),
        (f"{PRICE} --kernel-option stages=1 --kernel-option stages=2", "given twice"),
        (f"{PRICE} --weight-learner-option x=1", "needs --weight-learner"),
        (f"{PRICE} --policy gaussian --policy-option mean=5", "--policy-option sd="),
        (f"{PRICE} --discount 1.5", "discount"),
        (f"{PRICE} --level 95", "--level"),
        (f"{PRICE} --history all", "history"),
        (f"{PRICE} --ended x", "--dropout censored"),
        (f"{PRICE} --by-group x", "Pass --at-start"),
        (f"{PRICE} --by-group x --at-start", "--bins 4"),
        (f"{PRICE} --by-group store", "add it to --covariates"),
        (f"{PRICE} --report nowhere/out.html", "Cannot write --report"),
        (f"{PRICE} --report ./log.csv", "write over the input"),
        (f"{PRICE} --save link.csv", "write over the input"),
        (f"{PRICE} --report out --save out", "write over --report"),
        ("estimate log.csv --action x,price --outcome sales --covariates size", "once for each"),
        ("estimate log.csv --unit id --action x,price --outcome sales", "Add --wide"),
    ],
)
def test_a_mistake_exits_2_before_any_fitting(run, log, no_fitting, tmp_path, line, message):
    (tmp_path / "link.csv").hardlink_to(tmp_path / "log.csv")
    before = (tmp_path / "log.csv").read_bytes()
    done = run(f"{line} --json", status=2)
    assert message in done.stderr
    assert done.stdout == ""
    assert (tmp_path / "log.csv").read_bytes() == before


def test_a_scheduler_that_does_not_answer(run, log, no_fitting, monkeypatch):
    monkeypatch.setattr("dynmpe.cli.scheduler.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:  # bound, so that the port is ours, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = run(f"{PRICE} --scheduler {address}", status=2)
    assert f"Cannot reach a Dask scheduler at {address}" in done.stderr
