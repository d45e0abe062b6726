import bz2
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pytest
from pandas.testing import assert_frame_equal

from dynmpe import AssumptionWarning, DataError, Panel, read_table

pytestmark = pytest.mark.filterwarnings("error")


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def csv(table):
    return table.to_csv(index=False).encode()


def from_r(table, separator=" ", quoting=2):
    text = table.rename(index=lambda row: str(row + 1)).to_csv(sep=separator, quoting=quoting)
    return text.partition(separator)[2]


FORMATS = {
    "bzip2": lambda t: bz2.compress(csv(t)),
    "xz": lambda t: lzma.compress(csv(t)),
    "zip": lambda t: zipped({"export/log.csv": csv(t), "__MACOSX/._log.csv": "", "README": "hi"}),
    "gzip in zip": lambda t: zipped({"log.csv.gz": gzip.compress(csv(t))}),
    "parquet in gzip": lambda t: gzip.compress(t.to_parquet()),
    "json lines": lambda t: t.to_json(orient="records", lines=True),
    "json list": lambda t: t.to_json(orient="records", indent=2),
    "json columns": lambda t: t.to_json(),
    "json split": lambda t: t.to_json(orient="split"),
    "json response": lambda t: json.dumps({"count": len(t), "rows": t.to_dict("records")}),
    "write.table": from_r,
    "write.table with commas": lambda t: from_r(t, ","),
    "write.table without quotes": lambda t: from_r(t, "\t", 0),
    "aligned": lambda t: t.to_string(index=False),
}


@pytest.mark.parametrize("form", FORMATS)
def test_the_content_tells_the_format(shops, read, form):
    table = shops()
    assert_frame_equal(read(FORMATS[form](table))[table.columns], table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": "x", "b.csv": "y"}), r"holds 2 files \('a.csv', 'b.csv'\)"),
        (zipped({"a.csv": "x,y\n1,2\n" * 99})[:60], "damaged or protected zip"),
        (gzip.compress(b"x,y\n1,2\n" * 99)[:-9], "damaged or protected gzip"),
        ('{"a": 1}\n{"a": 2\n', "JSON.*line 2"),
        ('// export\n{"a": 1}\n', "JSON.*line 1"),
        ("%PDF-1.7", "is a PDF"),
        ("<html><table>", "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",  # which hold the time of day
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_merged_cells_hold_their_value_throughout(shops, tmp_path, suffix):
    table = shops(region=["north"] * 6 + ["south"] * 6)
    table.set_index(["region", "shop", "when"]).to_excel(path := tmp_path / f"log.{suffix}")
    assert_frame_equal(read_table(path)[table.columns], table)


def test_a_heading_over_several_columns_joins_their_names(shops, tmp_path):
    wide = shops().pivot(index="shop", columns="when").rename_axis(columns=[None, None])
    wide.to_excel(path := tmp_path / "wide.xlsx")
    table = read_table(path).set_index("shop")
    assert list(table) == [f"{name} {when}" for name, when in wide.columns]
    assert (table.to_numpy() == wide.to_numpy()).all()


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_merged_title_is_no_header_and_a_price_may_span_periods(tmp_path):
    rows = [["Prices"], ["shop", "p1", "p2", "y"], ["a", 3, None, 5], ["b", 1, 2, 7]]
    table = read_table(workbook(tmp_path / "a.xlsx", rows, "A1:D1", "B3:C3"))
    assert table.to_dict("list") == {"shop": ["a", "b"], "p1": [3, 1], "p2": [3, 2], "y": [5, 7]}


@pytest.mark.parametrize("cell", ["#DIV/0!", "=B3*2"])
def test_a_failed_formula_is_not_an_empty_cell(tmp_path, cell):
    rows = [["shop", "p", "x", "y"], ["a", 1, 4, 5], ["b", 2, cell, 7], ["c", 3, 6, 2]]
    with pytest.raises(DataError) as raised:
        Panel.from_wide(workbook(tmp_path / "a.xlsx", rows), action="p", outcome="y", baseline="x")
    assert f"'{cell}' (data row 2)" in str(raised.value)


def test_value_labels_name_levels_and_keep_their_codes(shops, build, tmp_path):
    table = shops(sales=[0, 1, 1, 0, 0], town=[1] * 6 + [2] * 3 + [3] * 3)
    labels = {"sales": {0: "None sold", 1: "Sold"}, "town": {1: "Ayr", 2: "Perth", 3: "Perth"}}
    table.to_stata(path := tmp_path / "log.dta", write_index=False, value_labels=labels)
    panel = build(path, covariates="town")
    assert panel.to_frame().sales.tolist() == table.sales.tolist()
    assert panel.baseline.town.tolist() == ["Ayr", "Ayr", "Perth (2)", "Perth (3)"]


def test_a_code_labelled_as_no_answer_is_pointed_out(shops, build, tmp_path):
    labels = {"rooms": {6: "Refused"}}
    shops(rooms=[1, 2, 6, 5]).to_stata(path := tmp_path / "log.dta", value_labels=labels)
    with pytest.warns(AssumptionWarning, match="'rooms' holds 6 in 3 of its rows"):
        build(path, covariates="rooms")
