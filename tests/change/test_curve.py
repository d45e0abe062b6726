"""What a curve shows, saves and prints."""

import json
import shlex
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import dynmpe
from dynmpe.cli import main
from dynmpe.kernels import Diffusion, Shift
from dynmpe.results.curve import changes_of, digest_of
from dynmpe.results.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
ACTION, OUTCOME = "<b>price $x$", "<script>sales $^$"
SIZES = [0.4, -0.4, 0.2, -0.2, 3]


@pytest.fixture(scope="module")
def frame(kit):
    data = kit.draw(600, 2)
    columns = {"x": data.x, ACTION: data.a, OUTCOME: data.y}
    index = {"id": np.repeat(np.arange(600), 2), "week": np.tile([1, 2], 600)}
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})


def fitted(frame, kernel="shift", sizes=SIZES, **options):
    roles = {"unit": "id", "time": "week", "action": ACTION, "outcome": OUTCOME}
    panel = dynmpe.Panel.from_long(frame, covariates=["x"], **roles)
    return dynmpe.estimate_change(panel, kernel, sizes, learner="linear", folds=2, **options)


@pytest.fixture(scope="module")
def curve(frame):
    return fitted(frame)


def test_the_table_is_the_mean_of_the_scores(curve, frame):
    table = curve.tidy()
    assert list(table)[:6] == ["size", "estimate", "std_error", "conf_low", "conf_high", "level"]
    assert table["size"].tolist() == SIZES
    assert table["std_error"].tolist() == pytest.approx(curve.scores.sem().tolist())
    today = frame[OUTCOME].sum() / 600
    assert table["level"].tolist() == pytest.approx((today + curve.scores.mean()).tolist())


def test_the_best_size_keeps_its_coverage_when_all_sizes_are_alike(curve):
    record, rng, hits = record_of(curve.slope), np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        changes = replace(changes_of(curve), scores=rng.normal(size=(600, 5)))
        noise = dynmpe.Curve((record, changes))
        best = noise.best(0.8)
        naive = best["estimate"] - 1.2816 * best["std_error"]
        hits += best["conf_low"] <= 0, naive <= 0
    # Only the lower limit can fail, so 90% should hold, with a Monte Carlo error of 2%.
    assert hits[0] / 200 > 0.84
    assert hits[1] / 200 < 0.76


def test_the_best_size_follows_the_goal_and_may_be_none(curve, frame):
    band = curve.tidy(simultaneous=True)
    assert curve.best().tolist() == pytest.approx(band.loc[0, list(curve.best().index)].tolist())
    assert band.loc[4, ["conf_low", "conf_high"]].isna().all()
    assert fitted(frame, minimize=True).best()["size"] == -0.4
    losing = fitted(frame, sizes=[-0.2])
    assert losing.best()[["size", "estimate"]].tolist() == [0, 0]
    assert "leave the policy as it is" in " ".join(losing.summary().split())
    assert "no best one" in fitted(frame, sizes=[4]).summary()


@pytest.mark.parametrize(
    ("kernel", "size", "words"),
    [
        (Shift(), -0.2, f"lowering {ACTION} by 0.2"),
        (Shift(-1, where="x > 0"), -0.2, f"raising {ACTION} by 0.2 where x > 0"),
        (Shift(relative=True), -0.1, f"lowering {ACTION} by 10%"),
        (Shift(10), 0.01, f"raising {ACTION} by 0.1"),
        (Diffusion(), 0.09, f"adding random noise with a standard deviation of 0.3 to {ACTION}"),
    ],
)
def test_a_size_in_words(frame, kernel, size, words):
    assert digest_of(fitted(frame, kernel, [size]), 0.95).nudge(size) == words


def test_the_best_change_of_a_logarithm_is_put_in_percent(frame):
    curve = fitted(frame, sizes=[0.3], logarithms=[ACTION, OUTCOME])
    words, each = " ".join(curve.summary().split()), curve.best()["estimate"] / 2
    assert f"raising exp({ACTION}) by 35%" in words
    percent = float(words.split("That is ")[1].split("%")[0])
    assert percent == pytest.approx(100 * np.expm1(each), abs=0.5)
    assert "Adjusted for: x;" in words


def test_a_curve_is_not_written_over_a_table(curve, tmp_path):
    (path := tmp_path / "log.csv").write_text("a,b\n")
    for write in (curve.save, curve.report):
        with pytest.raises(dynmpe.OptionError):
            write(path)
    assert path.read_text() == "a,b\n"


def test_nothing_is_drawn_past_the_support(curve):
    ax = Figure().subplots()
    curve.plot(ax=ax).canvas.draw()
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["change"].get_xdata().tolist() == [-0.4, -0.2, 0, 0.2, 0.4]
    assert lines["tangent"].get_ydata() == pytest.approx(curve.slope.estimate * np.r_[-0.4, 0.4])
    assert ax.collections[0].get_paths()[0].vertices[:, 0].max() == 0.4
    (shade,) = ax.patches
    assert shade.get_label() == "not supported"
    assert shade.get_x() == 0.4
    assert shade.get_x() + shade.get_width() > 3


def test_pages_keep_the_users_text_as_text(curve, tmp_path):
    curve.report(tmp_path / "page.html")
    for page in ((tmp_path / "page.html").read_text(), curve._repr_html_()):
        assert "<script" not in page
        assert "<b>" not in page
        assert "&lt;script&gt;sales" in page
        assert "not supported" in page


def test_a_saved_curve_opens_whole(curve, tmp_path):
    curve.save(tmp_path / "curve")
    loaded = dynmpe.load(tmp_path / "curve")
    assert loaded.to_dict() == curve.to_dict()
    assert loaded.summary() == curve.summary()
    pd.testing.assert_frame_equal(loaded.slope.by_stage(), curve.slope.by_stage())


def test_a_curve_from_a_wide_table_opens(kit, tmp_path):
    data = kit.draw(100, 2)
    wide = pd.DataFrame(np.hstack([data.x, data.a, data.y[:, 1:]]), columns=[*"pqaby"])
    roles = {"action": ["a", "b"], "outcome": "y", "covariates": [["p"], ["q"]]}
    panel = dynmpe.Panel.from_wide(wide, **roles)
    made = dynmpe.estimate_change(panel, sizes=0.1, learner="linear", folds=2)
    made.save(tmp_path / "curve")
    assert dynmpe.load(tmp_path / "curve").to_dict() == made.to_dict()


@pytest.mark.parametrize(
    ("entries", "message"),
    [({"version": 3}, "newer dynmpe"), ({"sizes": [1.0]}, "shape"), ({"supported": []}, "damaged")],
)
def test_a_damaged_curve_is_refused(curve, tmp_path, entries, message):
    curve.save(tmp_path / "good")
    with zipfile.ZipFile(tmp_path / "good") as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        for name in set(good.namelist()) - {"manifest.json"}:
            bad.writestr(name, good.read(name))
        bad.writestr("manifest.json", json.dumps(json.loads(good.read("manifest.json")) | entries))
    with pytest.raises(dynmpe.DataError, match=message):
        dynmpe.load(tmp_path / "bad")


def test_the_command_agrees_with_python_and_its_advice_works(curve, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.set_axis(["id", "week", "x", "price", "sales"], axis=1).to_csv("log.csv", index=False)

    def run(flags):
        line = "change log.csv --unit id --time week --action price --outcome sales --covariates x"
        return CliRunner().invoke(main, shlex.split(f"{line} --learner linear --folds 2 {flags}"))

    done = run("--sizes 0.4,-0.4,0.2 --sizes -0.2,3 --json --save c --report c.html --plot c.svg")
    rows = pd.DataFrame(json.loads(done.stdout)["sizes"])
    assert rows["estimate"].tolist() == pytest.approx(curve.tidy()["estimate"].tolist())
    assert dynmpe.load("c").tidy()["estimate"].tolist() == rows["estimate"].tolist()
    assert "Leave out --sizes" in done.stderr
    assert "Leave out --sizes" in (tmp_path / "c.html").read_text()
    assert "not supported" in (tmp_path / "c.svg").read_text()
    followed = run("--minimize")
    assert (followed.exit_code, followed.stderr) == (0, "")
    assert "lowering price" in followed.stdout
    wrong = run("--sizes 5%")
    assert (wrong.exit_code, "must be numbers" in wrong.stderr) == (2, True)
