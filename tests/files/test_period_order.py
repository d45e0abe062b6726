import numpy as np
import pandas as pd
import pytest

from dynmpe import AssumptionWarning, DataError

pytestmark = pytest.mark.filterwarnings("error")

WORKDAYS = pd.bdate_range("2024-03-27", periods=7)


def is_in_order(panel):
    return (panel.column("price") == np.arange(1, panel.horizon + 1)).all()


@pytest.mark.parametrize(
    "periods",
    [
        ["51.2023", "52.2023", "01.2024", "02.2024"],
        [11.2019, 12.2019, 1.202, 2.202],
        ["2024.9", "2024.10", "2024.11", "2024.12"],
        [2023.5, 2023.75, 2024.0, 2024.25],
        ["KW 51.2023", "KW 52.2023", "KW 1.2024"],
        ["2020-W52", "2020-W53", "2021-W01"],
        ["W51-23", "W52-23", "W01-24"],
        ["112023", "122023", "012024"],
        [122023, 12024],
        ["Q3-23", "Q4-23", "Q1-24"],
        ["3Q23", "4Q23", "1Q24"],
        ["FY23 Q4", "FY24 Q1", "FY24 Q2"],
        ["H2 2023", "H1 2024", "H2 2024"],
        ["Year 1 Month 11", "Year 1 Month 12", "Year 2 Month 1"],
        ["1998/99", "1999/00", "2000/01"],
        ["11/23", "12/23", "01/24"],
        ["NOV2023", "DEC2023", "JAN2024"],
        ["Nov '23", "Dec '23", "Jan '24"],
        ["Okt 2023", "Nov 2023", "Dez 2023", "Jan 2024"],
        ["25. Februar 2024", "3. März 2024", "10. März 2024"],
        ["octubre", "noviembre", "diciembre", "enero"],
        ["Week of 2023-12-25", "Week of 2024-01-01", "Week of 2024-01-08"],
        pd.period_range("2023-12-20", periods=4, freq="W").astype(str),
        ["11:00 AM", "12:00 PM", "1:00 PM"],
        ["T-2", "T-1", "T", "T+1"],
        ["week-9", "week-10", "week-11"],
        ["2 weeks ago", "1 week ago", "0 weeks ago"],
        ["14 days to launch", "7 days to launch"],
        ["lag 2", "lag 1", "lag 0"],
        ["2024-11-03 00:30 EDT", "2024-11-03 01:30 EDT", "2024-11-03 01:30 EST"],
        ["2024-01-01 09:00 Asia/Kolkata", "2024-01-02 09:00 Asia/Kolkata"],
        WORKDAYS.tz_localize("Asia/Tokyo"),
        (WORKDAYS + pd.Timedelta(hours=20)).tz_localize("America/Los_Angeles"),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_the_spelling_alone_gives_the_order(shops, write, build, periods):
    table = shops(periods).sample(frac=1, random_state=0)
    assert is_in_order(build(table))
    assert is_in_order(build(write(table)))


@pytest.mark.parametrize(
    "periods",
    [
        ["T-3", "T-2", "T-1"],
        ["T-1", "T-2", "T-3"],
        ["300124", "310124", "010224"],
        [51, 52, 1, 2],
        pd.date_range("2023-04-01", periods=12, freq="MS").strftime("%b"),
    ],
)
def test_a_choice_between_readings_is_told(shops, write, build, periods):
    with pytest.warns(AssumptionWarning, match="order of the periods in 'when' is a guess"):
        assert is_in_order(build(write(shops(periods))))


@pytest.mark.parametrize(
    ("periods", "count"),
    [
        ([10, 11, 12, *range(1, 10)], 1),
        (["23:00", "0:00", "1:00", "2:00"], 4),
        (["2024-12-30", "2024-12-31", "2024-01-01"], 4),
    ],
)
def test_rows_that_contradict_the_order_are_told(shops, build, periods, count):
    with pytest.warns(AssumptionWarning, match="right after.*against the order"):
        build(shops(periods, count), gaps="close")


def test_weeks_around_new_year_are_doubted_in_any_order_of_rows(shops, build):
    with pytest.warns(AssumptionWarning, match="starts again after 52"):
        build(shops([1, 2, 51, 52]), gaps="close")


def test_a_column_named_like_a_countdown_is_doubted(shops, build):
    table = shops([21, 14, 7]).rename(columns={"when": "days_before"})
    with pytest.warns(AssumptionWarning, match="read as a countdown, from 21 to 7"):
        assert is_in_order(build(table, time="days_before"))


def test_rows_in_other_usual_orders_raise_no_doubt(shops, build):
    table = shops(range(1, 13), 20)
    as_text = table.sort_values("when", key=lambda when: when.astype(str), kind="stable")
    appended = pd.concat([table.drop(index=5), table.loc[[5]]])
    for rows in (table[::-1], as_text, appended, table.sample(frac=1, random_state=0)):
        assert is_in_order(build(rows))


@pytest.mark.parametrize(
    "periods",
    [
        [202310, 202311, 202401, 202402],
        ["2020-W51", "2020-W52", "2021-W01"],
        ["Q2 2023", "Q3 2023", "Q1 2024"],
        ["Oct-23", "Nov-23", "Jan-24", "Feb-24"],
    ],
)
def test_a_period_missing_at_the_end_of_a_year_is_a_gap(shops, build, periods):
    with pytest.warns(AssumptionWarning, match="unevenly spaced"):
        assert is_in_order(build(shops(periods)))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (WORKDAYS.strftime("%y/%m/%d"), "Write them as 2024-01-31"),
        (["2023-02-27", "2023-02-28", "2023-02-29"], "'2023-02-29', which is no date"),
        (["27/02/2023", "28/02/2023", "#REF!"], "'#REF!', which is no date"),
        (pd.date_range("2023-01-01", "2023-03-31").strftime("%b-%d"), "Cannot tell the order"),
    ],
)
def test_dates_without_a_sure_reading_are_refused(shops, build, periods, message):
    with pytest.raises(DataError, match=message):
        build(shops(periods))


def test_units_at_irregular_times_need_no_common_start(shops, build):
    table = shops().assign(when=pd.date_range("2024-05-01", periods=12, freq="97min"))
    assert is_in_order(build(table, gaps="close"))
