import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import dynmpe
from dynmpe import OptionError
from dynmpe.cli import main

ESTIMATE = "estimate log.csv --unit shop --time when --action price --outcome sales"
ESTIMATE += " --learner linear --folds 2 --n-jobs 1"


@pytest.fixture(scope="module")
def log(shops):
    rng = np.random.default_rng(0)
    return shops([1, 2], 180, price=rng.normal(size=360), sales=rng.normal(size=360))


@pytest.fixture(scope="module")
def result(log, build):
    return dynmpe.estimate(build(log), learner="linear", folds=2, n_jobs=1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, shlex.split(line), color=True)


@pytest.mark.parametrize(("method", "name"), [("save", "out"), ("report", "out.html")])
def test_only_a_file_of_the_same_kind_is_replaced(result, write, method, name):
    for content in (b"a,b\n1,2\n", b"PK\x03\x04 a workbook", b"<!doctype html><p>My page"):
        with pytest.raises(OptionError, match="exists and is not a"):
            getattr(result, method)(path := write(content, name))
        assert path.read_bytes() == content
    getattr(result, method)(path := write(b"", name))
    size = path.stat().st_size
    getattr(result, method)(path)
    assert path.stat().st_size == size > 0


@pytest.mark.parametrize("name", ["out.pdf", "out.DOCX", "out.png", "out.md"])
def test_a_report_is_not_named_as_another_format(result, tmp_path, name):
    with pytest.raises(OptionError, match=r"HTML page.*out\.html"):
        result.report(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line",
    [f"{ESTIMATE} --save mine.csv", f"{ESTIMATE} --report mine.csv", "simulate regime -o mine.csv"],
)
def test_commands_leave_other_files_alone(run, write, line):
    write("too broken to be read first")
    mine = write("a,b\n1,2\n", "mine.csv")
    out = run(line)
    assert (out.exit_code, mine.read_text()) == (2, "a,b\n1,2\n")
    assert "mine." in out.stderr


@pytest.mark.parametrize("name", ["drawn.csv", "drawn.parquet"])
def test_a_simulated_table_is_replaced(run, name):
    for units in (5, 7):
        run(f"simulate regime --units {units} -o {name}")
    assert dynmpe.read_table(name).unit.nunique() == 7


def test_json_keeps_labels_whose_column_is_named_like_a_result(run, write, log):
    write(log.assign(estimate=np.repeat(["low", "high"], 180)))
    out = run(f"{ESTIMATE} --covariates estimate --by-group estimate --json")
    rows = json.loads(out.stdout)["by_group"]["estimate"]
    assert [row["group_estimate"] for row in rows] == ["high", "low"]
    assert all(isinstance(row["estimate"], float) for row in rows)


def test_json_keeps_the_doubts_about_the_file(run, write, log):
    write(log.to_csv(index=False) + "Source: tills\n")
    findings = json.loads(run(f"{ESTIMATE} --json").stdout)["findings"]
    assert "rows-left-out" in [finding["code"] for finding in findings]


def test_control_characters_are_shown_and_not_obeyed(run, write, log):
    write(log.assign(group=np.repeat(["\x1b]0;title\x07", "\x9b2J"], 180)))
    out = run(f"{ESTIMATE} --covariates group --by-group group")
    assert r"\x1b]0;title\x07" in out.stdout
    assert not set(out.output) & set("\x1b\x07\x9b")


def test_long_labels_stay_apart_in_a_plot(log, build):
    names = [
        f"Customers of the {part} region with a loyalty card" for part in ("east", "west", "mid")
    ]
    panel = build(log.assign(group=np.repeat(names, 120)), covariates="group")
    result = dynmpe.estimate(panel, learner="linear", folds=2, n_jobs=1)
    result.plot("group", "group", ax=(ax := Figure().subplots()))
    shown = [label.get_text() for label in ax.get_yticklabels()]
    assert all(part in text for part, text in zip(("east", "mid", "west"), shown, strict=True))


def test_a_curve_and_a_result_replace_one_another(log, build, result, tmp_path):
    curve = dynmpe.estimate_change(build(log), sizes=[0.1], learner="linear", folds=2, n_jobs=1)
    for saved in (curve, curve, result, curve):
        saved.save(tmp_path / "a.dynmpe")
        assert type(dynmpe.load(tmp_path / "a.dynmpe")) is type(saved)


def test_a_name_cannot_reverse_the_figures_on_a_page(log, build):
    panel = build(log.rename(columns={"sales": "y\u202e"}), outcome="y\u202e")
    assert "\u202e" not in dynmpe.estimate(panel, learner="linear", n_jobs=1)._repr_html_()


def test_a_significance_level_is_not_taken_for_coverage(result):
    with pytest.raises(OptionError, match=r"5% interval.*level=0\.95"):
        result.conf_int(0.05)
