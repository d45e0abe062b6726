"""Findings as values, and checks as plugins."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import dynmpe
from dynmpe import AssumptionWarning, DataError, Finding, Panel
from dynmpe.core.registry import Entry, Owner, registry
from dynmpe.kernels import Shift
from dynmpe.testing import ConformanceError, check_check

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def panel():
    x, noise, y = np.random.default_rng(0).normal(size=(3, 300, 2))
    return Panel.from_arrays(x[..., None], x + noise, y + 100)


@pytest.fixture
def install(monkeypatch):
    def install(check):
        entry = Entry("check", "mine", check, Owner("aaa", "my-checks", "1.0"))
        monkeypatch.setattr(registry(), "entries", [entry, *registry().entries])

    return install


class Large:
    def before_fit(self, analysis):
        if analysis.data.outcomes.mean() > 50:
            yield Finding("large", "It is large. Pass horizon=1.", np.int64(2), [{"horizon": 1}])


def test_a_plugin_s_finding_is_warned_of_listed_and_saved(install, panel, tmp_path):
    install(Large)
    with pytest.warns(AssumptionWarning) as caught:
        result = dynmpe.estimate(panel, learner="linear")
    (finding,) = result.findings
    assert (finding.code, finding.stage, finding.advice) == ("large", 2, ({"horizon": 1},))
    assert (caught[0].message.finding, caught[0].filename) == (finding, __file__)
    assert result.warnings == (finding.text,)
    assert result.to_dict()["findings"][0]["advice"] == [{"horizon": 1}]
    result.save(tmp_path / "saved")
    assert dynmpe.load(tmp_path / "saved").findings == (finding,)


def divide(analysis, fit):
    yield 1 / 0


def ask_for_a_missing_column(analysis, fit):
    yield analysis.at(1)[0]["absent"]


def yield_text(analysis, fit):
    yield "a string"


def write_to_the_data(analysis, fit):
    fit.diagnostics.drop(columns="units", inplace=True)
    analysis.data.outcomes[:] = 0


@pytest.mark.parametrize("crash", [divide, ask_for_a_missing_column, yield_text, write_to_the_data])
def test_a_crashing_check_is_named_and_the_fit_is_kept(install, panel, crash):
    plain = dynmpe.estimate(panel, learner="linear")
    install(type("Broken", (), {"after_fit": staticmethod(crash)}))
    with pytest.warns(AssumptionWarning, match="'mine' of my-checks 1.0"):
        result = dynmpe.estimate(panel, learner="linear")
    assert [finding.code for finding in result.findings] == ["check-failed"]
    assert result.estimate == plain.estimate
    assert result.diagnostics.equals(plain.diagnostics)


def test_a_refusal_carries_its_finding_across_processes(panel):
    with pytest.raises(DataError) as caught:
        dynmpe.estimate(panel, Shift(stages=[3]))
    finding = pickle.loads(pickle.dumps(caught.value)).finding
    assert (finding.code, finding.refuses, finding.text) == (
        "absent-stage",
        True,
        str(caught.value),
    )


def test_a_doubt_about_the_panel_is_warned_of_once_and_stays_with_the_result(panel):
    log = panel.to_frame().assign(empty=np.nan)
    roles = {name: name for name in ("unit", "time", "action", "outcome")}
    with pytest.warns(AssumptionWarning) as caught:
        result = dynmpe.estimate(Panel.from_long(log, **roles, covariates=["x1", "empty"]))
    assert [finding.code for finding in result.findings] == ["covariate-empty"]
    assert len(caught) == 1


def yielding(finding, always=False):
    def before_fit(self, analysis):
        return [finding] if always or analysis.data.outcomes.mean() > 50 else []

    return type("Faulty", (), {"before_fit": before_fit})()


@pytest.mark.parametrize(
    ("check", "problem"),
    [
        (yielding(Finding("Not A Code", "Odd.")), "lower-case"),
        (yielding(Finding("odd", "Odd.", stage=0)), "no stage 0"),
        (yielding(Finding("odd", "Odd.", advice=[{"horizon": 1}])), "horizon=1"),
        (yielding(Finding("odd", "Odd."), always=True), "false alarm"),
        (type("Blind", (), {"before_fit": lambda *_: []})(), "finds nothing"),
    ],
)
def test_conformance_catches_a_faulty_check(panel, check, problem):
    with pytest.raises(ConformanceError, match=problem):
        check_check(check, panel=panel)


def test_a_sound_check_and_a_built_in_conform(panel):
    assert "passes_sound_panels" in check_check(Large(), panel=panel)
    assert check_check("design", panel=panel, kernel=Shift(stages=[3]))


def test_the_manual_lists_every_code():
    source = "".join(path.read_text() for path in (ROOT / "dynmpe").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding\(\s*|refusal\(\s*|code ?= ?)"([a-z-]+)"', source))
    table = (ROOT / "docs" / "findings.md").read_text()
    assert len(codes) > 30
    assert [code for code in codes if f"`{code}`" not in table] == []
