"""Workbooks and statistical files as programs other than pandas and openpyxl leave them."""

import re
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dynmpe import AssumptionWarning, DataError, OptionError, read_table

pytestmark = pytest.mark.filterwarnings("error::dynmpe.AssumptionWarning")
STARTS = {
    "tw": ["2019-12-24", "2020-01-01", "2020-01-08", "1959-12-24"],
    "tm": ["2019-12-01", "2020-01-01", "2020-02-01", "1959-11-01"],
    "tq": ["2019-10-01", "2020-01-01", "2020-04-01", "1959-07-01"],
    "th": ["2019-07-01", "2020-01-01", "2020-07-01", "1959-07-01"],
}


@pytest.mark.parametrize("unit", STARTS)
def test_stata_periods_are_dates(tmp_path, unit):
    table = pd.DataFrame({"when": pd.to_datetime([*STARTS[unit], None]), "x": 1})
    table.to_stata(path := tmp_path / "a.dta", convert_dates={"when": unit})
    assert read_table(path)["when"].tolist() == table["when"].tolist()


def test_stata_weeks_are_evenly_spaced_over_a_leap_year(shops, build, tmp_path):
    weeks = pd.to_datetime(["2020-12-16", "2020-12-23", "2021-01-01"])
    shops(weeks).to_stata(path := tmp_path / "a.dta", convert_dates={"when": "tw"})
    assert build(path).findings == ()


@pytest.mark.parametrize(
    ("writer", "shown", "count"),
    [
        ("write_dta", "%tdDD/NN/CCYY", 21_915),
        ("write_xport", "MONYY7.", 21_915),
        ("write_xport", "YYQ6.", 21_915),
        ("write_xport", "DTMONYY7.", 21_915 * 86_400),
        ("write_sav", "MOYR8", 159_690 * 86_400),
        ("write_sav", "WKYR10", 159_690 * 86_400),
    ],
)
def test_a_display_format_makes_a_count_a_date(tmp_path, writer, shown, count):
    table, path = pd.DataFrame({"t": [1.0 * count], "x": [5.0]}), tmp_path / "a"
    getattr(pyreadstat, writer)(table, path, variable_format={"t": shown})
    assert read_table(path).iloc[0].tolist() == [pd.Timestamp("2020-01-01"), 5]


def test_an_encoding_reaches_a_stata_file(tmp_path):
    pd.DataFrame({"town": ["ABCDE"]}).to_stata(path := tmp_path / "a.dta", version=117)
    path.write_bytes(path.read_bytes().replace(b"ABCDE", "Ťuhýk".encode("cp1250")))
    with pytest.raises(DataError, match="encoding="):
        read_table(path)
    assert read_table(path, encoding="windows-1250")["town"][0] == "Ťuhýk"
    with pytest.raises(OptionError, match="not a known encoding"):
        read_table(path, encoding="czech")


@pytest.mark.parametrize("version", [117, 119])
def test_long_stata_strings_are_whole(tmp_path, version):
    pd.DataFrame({"note": ["a" * 3000]}).to_stata(path := tmp_path / "a.dta", version=version)
    assert read_table(path)["note"][0] == "a" * 3000


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_is_cut_short_is_refused(tmp_path, version):
    table = pd.DataFrame(np.arange(1.0, 94).reshape(31, 3), columns=["a", "b", "c"])
    pyreadstat.write_xport(table, path := tmp_path / "a.xpt", file_format_version=version)
    assert read_table(path).equals(table)
    whole = path.read_bytes()
    # 80 bytes less end at a row as well as a record, which only version 8 can tell.
    for lost in (1, 100, 160, 240, *[80] * (version == 8)):
        path.write_bytes(whole[:-lost])
        with pytest.raises(DataError, match="cut short"):
            read_table(path)


def rewritten(table, path, change):
    """The table as a workbook, with `change` applied to the text of each part."""
    table.to_excel(path, index=False, engine="odf" if path.suffix == ".ods" else "openpyxl")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, change(text))
    return path


def with_a_prefix(xml):
    if "<sheetData" not in xml:
        return xml
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


@pytest.mark.parametrize(
    "style",
    [
        with_a_prefix,
        lambda xml: xml.replace('<c r="E3" t="e">', "<c t='e' s='0' r='E3'>"),
        lambda xml: re.sub(r'<(c|row) r="\w+"', r"<\1", xml),
        lambda xml: xml.replace("<v>#DIV/0!", '\n  <f t="shared" si="0"/>\n  <v>#DIV/0!'),
    ],
)
def test_an_error_cell_is_found_however_the_xml_is_written(shops, build, tmp_path, style):
    table = shops(x=np.array([1, "#DIV/0!", *range(10)], dtype=object))
    with pytest.raises(DataError, match=r"'#DIV/0!' \(data row 2\)"):
        build(rewritten(table, tmp_path / "a.xlsx", style), covariates="x")


@pytest.mark.parametrize(("shown", "found"), [("<text:p>#REF!</text:p>", "#REF!"), ("", "=1/0")])
def test_a_failed_formula_in_an_ods_file_is_not_a_zero(shops, build, tmp_path, shown, found):
    def fail(xml):
        cell = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
        pattern = r'<table:table-cell [^>]*"4321"[^>]*>.*?(?=</table:table-cell>)'
        return re.sub(pattern, f"<table:table-cell {cell}>{shown}", xml)

    with pytest.raises(DataError, match=rf"'{found}' \(data row 2\)"):
        build(rewritten(shops(x=[1, 4321, *range(10)]), tmp_path / "a.ods", fail), covariates="x")


@pytest.mark.parametrize("asks_for_calculation", [True, False])
def test_formulas_that_were_never_calculated_are_not_zeros(
    shops, build, tmp_path, asks_for_calculation
):
    def as_formulas(xml):
        xml = re.sub(r'(<c r="E\d+" t="n">)<v>', r"\1<f>C2-1</f><v>", xml)
        return xml if asks_for_calculation else xml.replace('fullCalcOnLoad="1"', "")

    with pytest.raises(DataError, match=r"'=C2-1'.*recalculate"):
        build(rewritten(shops(x=0), tmp_path / "a.xlsx", as_formulas), covariates="x")
    calculated = rewritten(shops(x=[0, 1, 2]), tmp_path / "b.xlsx", as_formulas)
    assert read_table(calculated)["x"].tolist() == [0, 1, 2] * 4


@pytest.mark.parametrize("count", [4, 400])  # a long file takes the quick way
def test_long_negative_ids_stay_apart(shops, build, write, count):
    ids = np.repeat(-(2**62) - np.arange(count), 3)
    assert len(build(write(shops(count=count).assign(shop=ids)))) == count


def renamed(shops, before, after):
    table = shops(range(6))
    table.loc[table.shop == "s0", "shop"] = [before] * 3 + [after] * 3
    return table


@pytest.mark.parametrize("after", ["St\xa0Ives", "St  Ives", "St Ives\u200b"])
def test_names_that_look_the_same_are_one_unit(shops, build, after):
    assert len(build(renamed(shops, "St Ives", after))) == 4


@pytest.mark.parametrize("names", [("St. Ives", "ST IVES"), ("Málaga", "Malaga"), ("007", "7")])
def test_a_unit_that_is_respelled_is_pointed_out(shops, build, names):
    with pytest.warns(AssumptionWarning, match="differ only in spelling"):
        assert len(build(renamed(shops, *names), pooled=True)) == 5
    with pytest.raises(DataError, match=r"differ only in spelling.*enter late"):
        build(renamed(shops, *names))


def test_alike_names_that_share_a_period_are_two_units(shops, build):
    table = shops(range(6)).replace({"s0": "ab", "s1": "AB"}).iloc[1:]
    assert build(table, pooled=True).findings == ()
