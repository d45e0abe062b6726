import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from dynmpe import DataError, Finding, OptionError, Result
from dynmpe.design.profile import LogProfile
from dynmpe.report.plots import plot_sampling
from dynmpe.report.wording import number, rounded
from dynmpe.results.result import record_of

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


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234567.8, 5e4, "+1.235 million"),
        (-0.13149, 0.03, "-0.131"),
        (2.5, 0, "+2.5"),
        (0, 0, "0"),
    ],
)
def test_plain_figures_drop_the_digits_that_do_not(value, error, text):
    assert rounded(value, error, signed=True) == text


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
    by_group = ElementTree.fromstring(base64.b64decode(sources[0].split(",")[1]))
    assert {AWKWARD, "a b"} <= set(by_group.itertext())
    assert pyplot.get_fignums() == []


def test_the_answer_and_warnings_come_first_and_technical_words_are_folded(result, tmp_path):
    doubted = Result(replace(record_of(result), findings=(Finding("odd", "Look out."),)))
    doubted.report(tmp_path / "report.html", groups="region")
    page = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
    page = re.sub('src="[^"]*"', "", page)
    order = [page.index(text) for text in ("What would", "Verdict:", "Look out.", "<section>")]
    assert order == sorted(order)
    unfolded = re.sub("<details>.*?</details>", "", page, flags=re.DOTALL)
    for term in ("cf_y", "SRW", "p-value", "std. error", "weights", "folds"):
        assert term in page
        assert term not in unfolded


def test_periods_carry_their_labels(result, tmp_path):
    days = tuple(f"2024-03-0{day} 00:00:00" for day in (1, 2, 3))
    dated = Result(replace(record_of(result), profile=LogProfile(time="day", periods=days)))
    for kind in ("stage", "weights"):
        (ax,) = dated.plot(kind).axes
        assert [label.get_text() for label in ax.get_xticklabels()] == [day[:10] for day in days]
        assert ax.get_xlabel() == "day"
    dated.report(tmp_path / "report.html")
    assert "<th>2024-03-02</th>" in (tmp_path / "report.html").read_text("utf-8")
    assert list(dated.by_stage().index) == [1, 2, 3]


def test_a_refused_report_writes_nothing(result, tmp_path):
    with pytest.raises(DataError, match="visits"):
        result.report(tmp_path / "report.html", groups=["region", "visits"])
    assert list(tmp_path.iterdir()) == []
