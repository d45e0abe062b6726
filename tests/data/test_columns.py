import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynmpe import AssumptionWarning, DataError, History
from dynmpe.files.numerals import parse_numbers

REGIONS = ["north", "NA", None, "south"] * 6


def history(panel, stage=1):
    return History(panel.trajectories, stage, np.arange(len(panel)))


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_text_becomes_a_marker_for_each_level(log, build, dtype):
    panel = build(log.assign(region=pd.Series(REGIONS, dtype=dtype)), covariates="region")
    assert list(panel.trajectories.schema.categories["region"]) == ["NA", "north", "south", None]
    assert np.array_equal(panel.trajectories.covariates[..., 0], np.eye(4)[[1, 0, 3, 2]])
    assert [history(panel, stage)["region"][0] for stage in (1, 2, 3, 4)] == REGIONS[:4]
    assert panel.varying == ("region",)


def test_a_missing_number_is_the_median_and_an_indicator(log, build):
    log["visits"] = log.visits.astype("Int64").mask(log.index == 4)
    panel = build(log)
    assert history(panel)["visits"][1] == log.visits.median()
    assert history(panel)["visits (missing)"].tolist() == [0, 1, 0, 0, 0, 0]
    assert panel.baseline.visits.isna().tolist() == [False, True, False, False, False, False]
    assert panel.to_frame().visits.isna().sum() == 1
    with pytest.raises(DataError, match="'visits' is infinite for unit 10"):
        build(log.assign(visits=[np.inf] + [1] * 23))
    with pytest.warns(AssumptionWarning, match="missing everywhere"):
        build(log.assign(visits=np.nan))


def test_each_column_is_stored_once_and_stays_readable(log, build):
    extra = {"copy": log.visits, "one": 1, "shop": "main", "age": log.id * 2}
    extra["ticked"] = np.where(log.id > 12, 1, np.nan)
    panel = build(log.assign(**extra), covariates=["visits", *extra])
    schema, now = panel.trajectories.schema, history(panel, 2)
    assert (schema.covariates, schema.baseline) == (("visits",), ("age", "ticked (missing)"))
    assert np.array_equal(now["copy"], log.visits[log.week == 2])
    assert (now["one"][0], now["shop"][0], now["age"][0]) == (1, "main", 20)
    assert panel.varying == ("visits", "copy")


def polars_frame(log):
    polars = pytest.importorskip("polars")
    return polars.from_pandas(log).with_columns(polars.col("region").cast(polars.Categorical))


@pytest.mark.parametrize(
    "convert",
    [
        lambda log: log.convert_dtypes(),
        lambda log: log.convert_dtypes(dtype_backend="pyarrow"),
        lambda log: log.astype(object),
        lambda log: log.astype(str),
        lambda log: log.astype({"id": "category", "week": "category", "price": "category"}),
        lambda log: log.assign(sales=[Decimal(str(value)) for value in log.sales]),
        lambda log: log.set_index(["id", "week"]),
        lambda log: log.set_index("id", drop=False),
        lambda log: log.set_axis([0] * 24),
        lambda log: log.rename(columns=lambda name: f" {name.upper()} "),
        lambda log: log.assign(unused=[[]] * 24),
        lambda log: log.to_dict("list"),
        lambda log: pytest.importorskip("pyarrow").table(log),
        polars_frame,
        lambda log: polars_frame(log).lazy(),
    ],
)
def test_the_type_of_a_table_or_column_changes_nothing(log, build, assert_same, convert):
    log = log.assign(member=log.price > 5, region=["a", "b", "c"] * 8)
    names = ["visits", "member", "region"]
    assert_same(build(convert(log), covariates=names), build(log, covariates=names))


def test_dates_as_covariates_are_days(log, build):
    joined = pd.Timestamp("1970-01-01") + pd.to_timedelta(log.id, unit="D")
    for column in (
        joined,
        joined.dt.date,
        joined.astype(str),
        joined.astype("timestamp[us][pyarrow]"),
    ):
        assert history(build(log.assign(visits=column)))["visits"].tolist() == list(range(10, 16))


@pytest.mark.parametrize(
    "cells",
    [["12", "about 13", "14"] * 8, [f"{i} kg" for i in range(24)], ["1,234", "2,345", "3,456"] * 8],
)
def test_numbers_never_become_categories_silently(log, build, cells):
    with pytest.raises(DataError, match=r"'visits' (looks numeric|is ambiguous)"):
        build(log.assign(visits=cells))
    declared = build(log.assign(visits=pd.Categorical(cells)))
    assert set(declared.trajectories.schema.categories["visits"]) == set(cells)


def test_levels_that_look_alike_are_pointed_out(log, build):
    with pytest.warns(AssumptionWarning, match="'North', 'north'"):
        build(log.assign(visits=["North", "north", "south"] * 8))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,234.50", 1234.5),
        ("1.234,5 €", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234'567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("(12.5)", -12.5),
        ("12.5-", -12.5),
        ("\u22120,25", -0.25),
        ("1,5E-3", 0.0015),
        ("12.5%", 0.125),
        ("n/a", np.nan),
    ],
)
def test_spellings_of_numbers(cell, value):
    parsed = parse_numbers(pd.Index([cell]))
    assert parsed.values[0] == pytest.approx(value, nan_ok=True)
    assert not (parsed.unreadable | parsed.ambiguous).any()


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,"]))
def test_grouped_numbers_read_back(values, marks):
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    assert parse_numbers(pd.Index(cells)).values.tolist() == [round(value, 2) for value in values]


DAYS = pd.date_range("2023-12-18", periods=4, freq="7D")
MONTHS = pd.date_range("2023-11-01", periods=4, freq="MS")
DAY_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"]
DAY_FORMATS += [
    "%Y%m%d",
    "%d%m%Y",
    "%G-W%V",
    "%Y-%m-%dT%H:%M:%SZ",
    "%m/%d/%Y %I:%M %p",
    "%Y年%m月%d日",
]
MONTH_FORMATS = ["%Y-%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%B", "%b", "%Y%m", "%YM%m", "%Y.%m"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "periods",
    [
        DAYS,
        DAYS.date,
        DAYS.tz_localize("Europe/Paris"),
        DAYS - DAYS[0],
        DAYS.astype("timestamp[us][pyarrow]"),
        MONTHS.to_period("M"),
        pd.bdate_range("2024-01-04", periods=4),
        [datetime.time(hour) for hour in (8, 9, 10, 11)],
        *(DAYS.strftime(style) for style in DAY_FORMATS),
        *(MONTHS.strftime(style) for style in MONTH_FORMATS),
        ["week 8", "Week 9", "week 10", "week  11"],
        ["day -2", "day -1", "day 0", "day 1"],
        ["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024"],
        ["8", "9", "10", "11"],
        [0.1, 0.2, 0.3, 0.4],
        pd.Categorical(list("zyxw"), list("zyxw"), ordered=True),
        pd.Categorical([f"week {i}" for i in (8, 9, 10, 11)], ordered=True),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_periods_come_in_their_natural_order(log, build, assert_same, periods):
    spelled = log.assign(week=pd.Series(periods).take(log.week - 1).array)
    assert_same(build(spelled.sample(frac=1, random_state=0)), build(log))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["01/02/2024", "02/01/2024", "03/01/2024", "01/03/2024"], "ambiguous.*dayfirst"),
        (["13/01/2024", "01/14/2024", "15/01/2024", "16/01/2024"], "one order"),
        (["23-12-18", "23-12-25", "24-01-01", "24-01-08"], "one order"),
        (["before", "during", "after", "later"], "Cannot tell the order"),
        (["Dec 18", "Dec 25", "Jan 1", "Jan 8"], "Cannot tell the order"),
    ],
)
def test_an_uncertain_order_is_refused(log, build, periods, message):
    with pytest.raises(DataError, match=message):
        build(log.assign(week=periods * 6))
