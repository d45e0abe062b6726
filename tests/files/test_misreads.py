import numpy as np
import pandas as pd
import pytest

from dynmpe import AssumptionWarning, DataError, Panel
from dynmpe.files.numerals import parse_numbers

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "codes",
    [
        ["01.2024", "02.2024"],
        ["51.2024", "52.2024"],
        ["2024.1", "2024.2"],
        ["1.1", "1.10"],
        ["1.2", "2.5"],
        ["30.01", "31.01"],
        ["52.5201", "48.1351", "50.1109", "53.5511"],
    ],
    ids=str,
)
def test_a_column_with_points_does_not_make_decimal_commas_thousands(shops, write, build, codes):
    table = shops(code=codes, price=["1,659", "1,712", "1,689"], sales=[40, 38, 45, 41, 37])
    with pytest.raises(DataError, match="'price' is ambiguous"):
        build(write(table.to_csv(sep=";", index=False)))


def test_amounts_lend_their_decimal_mark_and_lists_do_not(read):
    assert read("a;b\n1,659;40,5\n1,712;38,25\n").a.tolist() == [1.659, 1.712]
    assert read('a,b\n"1,659",40.5\n"1,712",38.25\n').a.tolist() == [1659, 1712]
    assert read("a,answers\n" + '1.659,"1,2"\n1.712,"2,3"\n' * 3).a[0] == 1.659


WIDE = "shop,p,y\na,1.5,10\nb,2,25\nc,4,30\nd,3,11\n"


@pytest.mark.parametrize(
    "footer",
    ["Итого,10.5,76", "Összes bolt,10.5,76", ",10.5,76", ",,76", ",2.63,19", "Mittelwert,2.6,19"],
)
def test_a_last_row_that_sums_up_is_left_out(read, footer):
    with pytest.warns(AssumptionWarning, match="totals or notes in rows 6"):
        assert read(WIDE + footer).shop.tolist() == list("abcd")


def test_a_total_above_the_rows_is_left_out_and_a_large_unit_is_not(read):
    with pytest.warns(AssumptionWarning, match="rows 2"):
        assert len(read(WIDE.replace("y\n", "y\nAll shops,10.5,76\n"))) == 4
    assert len(read(WIDE + "e,2,76\n")) == 5


def test_a_subtotal_among_the_units_is_pointed_out(shops, build, write):
    with pytest.warns(AssumptionWarning, match="include 'North Total'"):
        build(shops().replace({"s1": "North Total"}))
    with pytest.warns(AssumptionWarning, match="include 'Zwischensumme'"):
        Panel.from_wide(write(WIDE.replace("b,", "Zwischensumme,")), action="p", outcome="y")


def test_a_row_of_units_is_left_out(read, shops, build):
    with pytest.warns(AssumptionWarning, match="row 2, which holds units.*'EUR', 'kg'"):
        assert read(WIDE.replace("y\n", "y\n,EUR,kg\n")).y.tolist() == [10, 25, 30, 11]
    with pytest.raises(DataError, match=r"'kg' \(data row 1\).*first row holds units"):
        build(shops(sales=["kg", *range(11)]))


def test_rows_with_too_few_or_too_many_cells(read):
    with pytest.warns(AssumptionWarning, match="fewer cells than column names in rows 3"):
        read("a,b,c\n1,2,3\n4,6\n7,8,9\n")
    with pytest.raises(DataError, match="fewer cells than column names in rows 3"):
        read("a,b,c\n1,2,3\n4,6\n7,8,\n")
    with pytest.warns(AssumptionWarning, match="unequal rows in rows 3"):
        read("a,b,note\n1,2,x\n4,1,200,\n7,8,\n")


@pytest.mark.parametrize(
    "rows", ['1,"big,3\n2,small,4\n3,12",5\n', '1,",3\n2,",4\n', '1,"big,3\n2,small,4"\n5,b,\n']
)
def test_stray_quotes_do_not_swallow_rows(read, rows):
    with pytest.raises(DataError, match=r"rows? 3.*stray quote|stray quote in row 3"):
        read("a,b,c\n0,x,1\n" + rows + "9,y,2\n")


def test_quotes_and_line_breaks_may_stand_in_a_cell(read):
    table = read('a,b,c\n1,12" pan,2\n2,"High St,\nLeeds",3\n3,"say ""hi""",4\n')
    assert table.b.tolist() == ['12" pan', "High St,\nLeeds", 'say "hi"']


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("R$ 1.234,50", 1234.5),
        ("-US$12.50", -12.5),
        ("$(12.50)", -12.5),
        ("($ 12.50)", -12.5),
        ("12,50 Kč", 12.5),
        ("kr. 12,50", 12.5),
        ("SEK12.5", 12.5),
        ("12,- €", 12),
        ("(13.8%)", -0.138),
        ("%12,5", 0.125),
        (" $ -   ", 0),
        ("- €", 0),
    ],
)
def test_spellings_of_money(cell, value):
    assert parse_numbers(pd.Index([cell])).values[0] == pytest.approx(value)


def test_a_dash_is_zero_only_where_the_format_says_so(read, write, shops, build):
    assert read('a,b\n1,"1,200.00"\n2, -   \n').b.tolist() == [1200, 0]
    with pytest.warns(AssumptionWarning, match=r"'-' \(data row 2\).*If it means zero"):
        build(write(shops(spend=["5", "-", "7"])), covariates="spend")
    with pytest.raises(DataError, match=r"'none' \(data row 1\).*write 0.*is missing"):
        build(write(shops(price=["none", "10%", "20%"])))


def test_none_may_be_declared_a_level(read, shops, build):
    table = read(shops(price=["none", "10%", "20%"]), categorical="price")
    assert build(table).trajectories.schema.action.labels == ("10%", "20%", "none")


@pytest.mark.parametrize("cells", [["10%", "12", "9%"], ["$10", "€12", "$9"]])
def test_mixed_units_are_pointed_out_in_the_columns_that_are_used(write, shops, build, cells):
    path = write(shops(cut=cells))
    assert not build(path).findings
    with pytest.warns(AssumptionWarning, match="'cut' mixes units"):
        build(path, covariates="cut")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([3, 5, 4, -999], "-999"),
        ([25, 61, 40, 999, 998], "998, 999"),
        ([0, 1, 1, 9], "9"),
        ([-3.5, 2.5, 7.1, -99.9], "-99.9"),
        ([20, 31, 45, 52, 67, -1], "-1"),
    ],
)
def test_codes_for_missing_values_are_pointed_out(shops, build, values, code):
    with pytest.warns(AssumptionWarning, match=f"'x' holds {code} in"):
        build(shops(x=values), covariates="x")


@pytest.mark.parametrize("values", [[-1, 0, 1], [9, 19, 99], [20, 55, 85, 99], [0, 2, 5, 9]])
def test_ordinary_values_are_no_codes(shops, build, values):
    assert not build(shops(x=values), covariates="x").findings


DAYS = pd.to_datetime(["2021-03-04", "2020-11-25", "2022-01-02"])


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d 00:00:00 UTC", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%Y/%m/%d"]
)
def test_written_dates_are_days(shops, write, build, style):
    path = write(shops(opened=np.repeat([*DAYS.strftime(style), "NA"], 3)))
    days = (DAYS - pd.Timestamp(0)).days
    np.testing.assert_array_equal(build(path, covariates="opened").baseline.opened, [*days, np.nan])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "01/03/2024"], "ambiguous.*dayfirst"),
        (["2024-01-31", "2024-02-30", "2024-03-31"], "'2024-02-30', which is no date"),
        (["2024-01-31", "soon", "2024-03-31"], r"'soon' \(data row 2\)"),
    ],
)
def test_doubtful_dates_do_not_become_levels(shops, build, cells, message):
    with pytest.raises(DataError, match=message):
        build(shops(opened=cells), covariates="opened")


def test_versions_are_no_dates(shops, build):
    panel = build(shops(version=["1.2.10", "1.3.11"]), covariates="version")
    assert set(panel.trajectories.schema.categories["version"]) == {"1.2.10", "1.3.11"}


def test_categories_are_advised_only_where_they_would_be_accepted(shops, build):
    for count, advised in ((4, True), (100, False)):
        with pytest.raises(DataError, match="looks numeric") as raised:
            build(shops(count=count, x=[*range(3 * count - 1), "many"]), covariates="x")
        assert ("categorical=" in str(raised.value)) == advised


def test_a_bad_cell_is_located_in_the_table_as_given(shops, build):
    table = shops(sales=[*range(10), "#DIV/0!", 11])[::-1]
    with pytest.raises(DataError, match=r"'#DIV/0!' \(data row 2\)") as raised:
        build(table)
    assert "empty" not in str(raised.value)


@pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
def test_comments_above_timestamps_do_not_make_spaces_the_separator(read):
    rows = "".join(f"Shop {n},2024-01-0{n} 10:00:00,2.5\n" for n in range(1, 9))
    table = read(f"# Exported: today\n# Source: till\nstore,sold_at,price\n{rows}")
    assert list(table.columns) == ["store", "sold_at", "price"]
    assert len(table) == 8
