import datetime
import decimal
import io
import json
import pickle
import subprocess
import sys
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import DataError, OptionError, load
from dynmpe.results import archive

COLUMNS = [
    pd.Series(["é", "<b>", None]),
    pd.Series(["1", 1, np.nan], dtype=object),
    pd.Series(["a", "b", "c"], dtype=object),
    pd.Series([(1, "a"), b"x", uuid.UUID(int=1)]),
    pd.Series([datetime.date(2020, 1, 1), decimal.Decimal("1.10"), 2**80]),
    pd.Series([datetime.time(3), datetime.timedelta(days=1), np.int32(3)]),
    pd.Series([1, 2, 3], dtype="uint8"),
    pd.Series([0.1, np.inf, np.nan], dtype="float32"),
    pd.Series([True, False, True]),
    pd.Series([True, False, None], dtype="boolean"),
    pd.Series([2**62 + 1, 2, None], dtype="Int64"),
    pd.Series([0.1, 2, None], dtype="Float64"),
    pd.Series(["a", "b", None], dtype="string"),
    pd.Series(["a", "b", None], dtype=pd.ArrowDtype(pa.string())),
    pd.Series([1, 2, None], dtype="int32[pyarrow]"),
    pd.Series(pd.Categorical(["lo", "hi", None], ["lo", "mid", "hi"], ordered=True)),
    pd.cut(pd.Series([1, 5, 9]), [0, 3, 6]),
    pd.Series(pd.to_datetime(["2020-01-01", "2020-07-01", None])),
    pd.Series(pd.to_datetime(["2020-01-01", "2020-07-01", None]).tz_localize("Europe/Paris")),
    pd.Series(pd.period_range("2020-01", periods=3, freq="M")),
]


@pytest.fixture
def saved(result, tmp_path):
    result.save(tmp_path / "result.dynmpe")
    return tmp_path / "result.dynmpe"


def rewrite(path, change):
    """Repack the file after `change(manifest, members)`, so that its checksums are sound."""
    with zipfile.ZipFile(path) as source:
        members = {name: source.read(name) for name in source.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target:
        for name, content in {**members, "manifest.json": json.dumps(manifest)}.items():
            target.writestr(name, content)


def test_a_loaded_result_gives_the_same_tables_and_comparisons(result, saved):
    loaded = load(saved)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.summary() == result.summary()
    assert loaded.sensitivity() == result.sensitivity()
    assert (loaded - result).conf_int() == (0, 0)
    pd.testing.assert_series_equal(loaded.scores, result.scores)
    pd.testing.assert_frame_equal(loaded.diagnostics, result.diagnostics)
    pd.testing.assert_frame_equal(loaded.by_group("region"), result.by_group("region"))
    with pytest.raises(DataError, match="changes over time"):
        loaded.by_group("visits")


def test_a_version_1_file_keeps_its_values():
    """120 weighted customers in 40 stores. The values are those of the run that saved it."""
    old = load(Path(__file__).with_name("version1.dynmpe"))
    assert (old.estimate, old.std_error) == pytest.approx((-2.5959595040, 0.2861714369))
    assert old.conf_int() == pytest.approx((-3.1754961687, -2.0164228392))
    assert list(old.by_lag()["estimate"]) == pytest.approx([-2.5361787683, -0.0597807357])
    regions = old.by_group("region")["estimate"].to_dict()
    assert regions == pytest.approx({"north": -2.4825904764, "south": -2.6790172037})
    assert old.sensitivity().bounds == pytest.approx((-2.7352729316, -2.4566460763))
    assert old.scores.index[-1] == "c119"
    assert "only 40 clusters" in old.summary()


def test_loading_needs_no_plugin(tmp_path):
    class Pull(dynmpe.Kernel):
        def drift(self, history, action):
            return -action

    result = dynmpe.estimate(dynmpe.simulate("regime", 300), Pull(), "linear", n_jobs=1)
    result.save(tmp_path / "r")
    code = "import sys, dynmpe; print(dynmpe.load(sys.argv[1]))"
    assert subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "r"], text=True
    ).strip() == str(result)


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.dtype))
def test_labels_and_dtypes_survive(make, tmp_path, column):
    baseline = column.to_frame("x").set_axis(pd.Index(column, name="unit", dtype=column.dtype))
    make([1, 2, 4], baseline=baseline).save(tmp_path / "r")
    pd.testing.assert_frame_equal(load(tmp_path / "r")._record.baseline, baseline, check_exact=True)


def test_units_with_two_labels_and_no_covariates(make, tmp_path):
    index = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["store", "item"])
    make([1, 2, 4], baseline=pd.DataFrame(index=index)).save(tmp_path / "r")
    pd.testing.assert_index_equal(load(tmp_path / "r").scores.index, index)


def test_a_label_of_unknown_type_becomes_text_with_a_warning(make, tmp_path):
    with pytest.warns(UserWarning, match="range are saved as text"):
        make([1, 2], baseline={"x": [range(1), range(2)]}).save(tmp_path / "r")
    assert list(load(tmp_path / "r")._record.baseline["x"]) == ["range(0, 1)", "range(0, 2)"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(make, position, flip):
    result, stream = make([[1, 2], [3, 5], [8, 13]], clusters=np.arange(3)), io.BytesIO()
    archive.write(result._record, stream)
    content = bytearray(stream.getvalue())
    content[position % len(content)] ^= flip
    try:
        record = archive.read(io.BytesIO(content))
    except DataError:
        return
    again = io.BytesIO()
    archive.write(record, again)
    assert again.getvalue() == stream.getvalue()


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_file_is_named(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(DataError, match=r"result\.dynmpe' is damaged"):
        load(saved)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", a=[1])
    (tmp_path / "pickle").write_bytes(pickle.dumps({}))
    (tmp_path / "empty").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match="not a saved dynmpe result"):
            load(path)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"version": 3}, "newer dynmpe.*version 3.*Upgrade"),
        ({"version": "1"}, "format version"),
        ({"settings": {"discount": "high"}}, "'discount'"),
        ({"warnings": None}, "'warnings'"),
        ({"arrays": {}}, "missing"),
        ({"varying": "nothing"}, "varying"),
    ],
)
def test_a_wrong_manifest_is_refused(saved, entries, message):
    rewrite(saved, lambda manifest, _: manifest.update(entries))
    with pytest.raises(DataError, match=message):
        load(saved)


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("by_stage", np.ones((399, 3)), "shape"),
        ("by_stage", np.full((400, 3), np.nan), "not finite"),
        ("by_lag", np.ones((400, 2)), "different sums"),
        ("sample_weights", np.zeros(400), "not positive"),
        ("clusters", np.ones(400), "clusters"),
        ("by_lag", np.ones((400, 2), dtype=object), "allow_pickle"),
    ],
)
def test_inconsistent_arrays_are_refused(saved, name, array, message):
    np.save(content := io.BytesIO(), array)
    rewrite(saved, lambda m, members: members.update({m["arrays"][name]: content.getvalue()}))
    with pytest.raises(DataError, match=message):
        load(saved)


def test_an_interrupted_save_leaves_the_old_file(result, saved, monkeypatch):
    def interrupt(record, stream):
        stream.write(b"half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(archive, "write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_bad_destination_is_named(result, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent.result"):
        result.save(tmp_path / "absent" / "result")
    with pytest.raises(OptionError, match="name of a file"):
        result.save(tmp_path)
