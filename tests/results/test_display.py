import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from dynmpe import DataError, OptionError
from dynmpe.report.plots import plot_sampling
from dynmpe.report.wording import number

AWKWARD = "<i>$x_$ & 東"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def awkward(make, rng):
    names = dict.fromkeys(["kernel", "nudge", "action", "outcome", "policy"], AWKWARD)
    baseline = {AWKWARD: np.repeat([AWKWARD, "a\x00b"], 50)}
    return make(rng.normal(size=(100, 2)), baseline=baseline, settings=names, warnings=(AWKWARD,))


def words(result):
    return " ".join(result.summary().split())


def test_summary_gives_the_answer_and_its_split(make, rng):
    noise = rng.normal(size=(400, 1))
    noise = (noise - noise.mean()) / noise.std(ddof=1)
    result = make([3, -5] + 5 * noise, settings={"discount": 0.9}, warnings=("Look out.",))
    assert (
        "effect of raising price by 1 on total revenue over 2 periods (discounted by 0.9 a period) "
        "is -2.000 for the average unit (95% interval -2.980 to -1.020)"
    ) in words(result)
    assert re.search(r"3\.000 comes in the same period.*-5\.000 comes later", words(result))
    assert "ignores nuisance error" in words(result)
    assert "- Look out." in words(result)
    assert "not settled" not in words(result)
    assert "not settled" in words(make(noise))
    assert repr(result.summary()) == str(result.summary()) == repr(result)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"max_lag": 1}, "target has changed"),
        ({"final_outcome": True, "dropout": "ended"}, "on revenue within 3 periods"),
        ({"final_outcome": True}, "distance to the final outcome"),
        ({"nudge": None, "nudge_kind": None, "kernel": "Pull()"}, "nudging price by Pull()"),
        ({"nudge": "raising price by 100%"}, "price by 1% would have an effect of about 0.06"),
        ({"nudge": "lowering price by 5%"}, "price by 1% would have an effect of about 1.2"),
        ({"nudge_kind": "jump"}, "1% of decisions would have an effect of about 0.06"),
    ],
)
def test_summary_follows_the_settings(make, settings, phrase):
    scores = [[1, 1, 1], [3, 3, 3]] * 50
    assert phrase in words(make(scores, settings=settings))
    assert phrase not in words(make(scores, settings={"max_lag": 2}))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234567.8, 5e4, "1,234,568"),
        (-1e-5, 0.5, "0.000"),
        (3.21e-12, 1e-12, "3.21e-12"),
        (2.0, 0.0, "2"),
        (np.nan, 1.0, "n/a"),
    ],
)
def test_numbers_show_the_digits_that_matter(value, error, text):
    assert number(value, error) == text


@pytest.mark.parametrize(("kind", "options"), [("stage", {}), ("lag", {}), ("group", {"bins": 3})])
def test_plots_draw_their_table(result, kind, options):
    options = {**options, "level": 0.8, "simultaneous": True}
    column = ["age"] if kind == "group" else []
    table = getattr(result, f"by_{kind}")(*column, **options)
    (ax,) = result.plot(kind, *column, **options).axes
    drawn = np.array(ax.collections[0].get_segments())[:, :, int(kind == "stage")]
    np.testing.assert_allclose(drawn, table[["conf_low", "conf_high"]])


def test_bins_are_named_in_words(make, rng):
    result = make(rng.normal(size=91), baseline={"age": np.arange(91)})
    labels = result.plot("group", "age", bins=3).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["up to 30.0", "30.0 to 60.0", "over 60.0"]


def test_weights_plot_skips_units_not_at_risk(make, rng):
    weights = np.array([[-3, 1, np.nan], [4, np.nan, np.nan]])
    figure, ax = pyplot.subplots()
    assert make(rng.normal(size=(9, 3)), weight_sample=weights).plot("weights", ax=ax) is figure
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), [-3, 1, np.nan, 4, 1, np.nan])


def test_sampling_plot_marks_the_means_and_the_truth():
    estimates = pd.DataFrame({"ASRW": [1.0, 3.0, np.nan], "$_$": [5.0, 5.0, 5.0]})
    figure = plot_sampling(estimates, 2.5)
    figure.savefig(io.BytesIO())
    assert [list(line.get_xdata()) for line in figure.axes[0].lines] == [[2, 5], [2.5, 2.5]]


@pytest.mark.parametrize("options", [{"kind": "pie"}, {"kind": "group"}, {"column": "region"}])
def test_bad_plot_options_are_named(result, options):
    with pytest.raises(OptionError, match="kind"):
        result.plot(**options)


def test_report_is_self_contained_and_keeps_text_as_text(awkward, tmp_path):
    awkward.report(tmp_path / "report.html", groups=AWKWARD)
    page = (tmp_path / "report.html").read_text("utf-8")
    for markup in (page, awkward._repr_html_()):
        assert "<i>" not in markup
        assert "<li>&lt;i&gt;$x_$ &amp; 東</li>" in markup
        assert number(awkward.estimate, awkward.std_error) in markup
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert [source.split(",")[0] for source in sources] == ["data:image/svg+xml;base64"] * 4
    by_group = ElementTree.fromstring(base64.b64decode(sources[1].split(",")[1]))
    assert {AWKWARD, "a b"} <= set(by_group.itertext())
    assert pyplot.get_fignums() == []


def test_a_refused_report_writes_nothing(result, tmp_path):
    with pytest.raises(DataError, match="visits"):
        result.report(tmp_path / "report.html", groups=["region", "visits"])
    assert list(tmp_path.iterdir()) == []
