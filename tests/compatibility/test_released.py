"""What was released keeps working."""

import inspect
import json
import runpy
from pathlib import Path

import pytest

import dynmpe
from dynmpe.core.settings import Settings

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def accepts_the_same_calls(old, new):
    in_order = [each for each in old if each[1] in POSITIONAL]
    by_name = {each[0]: each for each in new}
    added = [each for each in new if each[0] not in {name for name, _, _ in old}]
    # A parameter that was required may gain a default.
    new_as_old = {each[0]: [*each[:2], False] for each in new}
    return (
        new[: len(in_order)] == in_order
        and all(each in (by_name.get(each[0]), new_as_old.get(each[0])) for each in old)
        and all(default is not False or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize("release", ["ca02283", "2ff973b"])
def test_every_released_name_signature_hook_and_flag_remains(release):
    then = json.loads((HERE / f"{release}.json").read_text())
    now = runpy.run_path(HERE / "surface.py")["surface"]()
    assert [name for name in then if name not in now] == []
    changed = [n for n, old in then.items() if old and not accepts_the_same_calls(old, now[n])]
    assert changed == []


def test_the_comparison_notices_a_break():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_the_same_calls([first], [first, second])
    for broken in ([second, first], [first], [first, [*second[:2], "2"]]):
        assert not accepts_the_same_calls([first, second], broken)
    assert not accepts_the_same_calls([first], [first, ["c", "KEYWORD_ONLY", False]])


def test_a_result_saved_with_warnings_opens_whole(tmp_path):
    then = json.loads((HERE / "ca02283-warned.json").read_text())
    loaded = dynmpe.load(HERE / "ca02283-warned.dynmpe")
    loaded.save(tmp_path / "again.dynmpe")
    for result in (loaded, dynmpe.load(tmp_path / "again.dynmpe")):
        now = result.to_dict()
        assert [finding.text for finding in result.findings] == then["warnings"] != []
        assert now["settings"] == then["settings"]
        for table in ("estimators", "by_stage", "by_lag", "diagnostics"):
            assert now[table] == [pytest.approx(row) for row in then[table]]
        assert "by 1% would have an effect" in " ".join(result.summary().split())


@pytest.mark.parametrize("name", ["pooled-2", "curve-1"])
def test_a_file_of_each_later_format_opens_whole(name):
    then = json.loads((HERE / "formats.json").read_text())[name]
    now = dynmpe.load(HERE / f"{name}.dynmpe").to_dict()
    assert (now["settings"], now["warnings"]) == (then.pop("settings"), then.pop("warnings"))
    for table, rows in then.items():
        assert now[table] == [pytest.approx(row) for row in rows]


def test_an_earlier_result_says_why_it_has_no_figure_per_action():
    result = dynmpe.load(HERE / "pooled-2.dynmpe")
    assert result.to_dict()["answer"]["per_action"] is None
    assert "saved before dynmpe had that figure" in " ".join(result.summary().split())
    with pytest.raises(dynmpe.DataError, match="estimate it again"):
        result.per_action()


def test_an_earlier_curve_keeps_the_meaning_of_its_relative_sizes(tmp_path):
    dynmpe.load(HERE / "relative-curve-1.dynmpe").save(tmp_path / "again.dynmpe")
    for path in (HERE / "relative-curve-1.dynmpe", tmp_path / "again.dynmpe"):
        assert "lowering price by 9.5%" in " ".join(dynmpe.load(path).summary().split())


def test_the_defaults_of_estimate_are_those_of_settings():
    named = list(inspect.signature(dynmpe.estimate).parameters.values())[1:-1]
    assert {p.name: p.default for p in named}.items() <= vars(Settings()).items()
