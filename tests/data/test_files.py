import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from dynmpe import DataError, OptionError, read_table

NAMES = ["visits", "région"]


@pytest.fixture
def table(log):
    days = pd.Timestamp("2024-01-15") + pd.to_timedelta(7 * log.week, unit="D")
    return log.assign(week=days, région=["Zürich", "São Paulo", "NA"] * 8)


def csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def grouped(table, marks):
    def spell(value):
        return f"{value:,}".translate(str.maketrans(",.", marks))

    return table.assign(**{name: table[name].map(spell) for name in ("visits", "price", "sales")})


SPELLINGS = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "unmarked utf-16": lambda t: csv(t).encode("utf-16-be"),
    "code page": lambda t: csv(t).encode("cp1252"),
    "stray byte": lambda t: csv(t).encode().replace("ü".encode(), b"\xfc", 1),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "old line ends": lambda t: csv(t).replace("\n", "\r"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "thousands commas": lambda t: csv(grouped(t, ",.")),
    "thousands points": lambda t: csv(grouped(t, ".,"), sep=";"),
    "declared separator": lambda t: "sep=|\n" + csv(t, sep="|"),
    "spaces": lambda t: csv(t).replace(",", " , "),
    "titles": lambda t: "Sales report, Q1\nExported,2024-03-01\n\n" + csv(t),
    "padded title": lambda t: "Sales report;;;;;\n;;;;;\n" + csv(t, sep=";", decimal=","),
    "empty rows": lambda t: csv(t).replace("\n", "\n,,,,,\n \n"),
    "repeated header": lambda t: csv(t[:9]) + csv(t[9:]),
    "header case": lambda t: csv(t.rename(columns=lambda name: f"{name.upper()} ")),
    "index column": lambda t: t.to_csv(),
    "day first": lambda t: csv(t, date_format="%d/%m/%Y"),
    "odd unused columns": lambda t: csv(t.assign(a="1,234", b=["x", "1.5"] * 12, c="")),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_files_read_as_the_clean_table(table, build, assert_same, tmp_path, spelling):
    content = SPELLINGS[spelling](table)
    (path := tmp_path / "log.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    panel = build(path, covariates=NAMES)
    assert_same(panel, build(table, covariates=NAMES))
    assert set(panel.baseline["région"]) == {"Zürich", "São Paulo", "NA"}


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("log.parquet", lambda t, path: t.set_index(["id", "week"]).to_parquet(path)),
        ("log.feather", lambda t, path: t.to_feather(path)),
        ("log.dta", lambda t, path: t.astype({"région": "category"}).to_stata(path, version=118)),
        ("log.xlsx", lambda t, path: t.to_excel(path, index=False, startrow=2, startcol=1)),
    ],
)
def test_other_formats(table, build, assert_same, tmp_path, name, write):
    write(table, path := tmp_path / name)
    assert_same(build(str(path), covariates=NAMES), build(table, covariates=NAMES))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(DataError, match="damaged"):
        read_table(path)


def test_a_labelled_code_does_not_make_stata_numbers_categories(log, tmp_path):
    labels = {"visits": {int(log.visits[0]): "refused"}}
    log.to_stata(path := tmp_path / "log.dta", value_labels=labels)
    assert np.array_equal(read_table(path).visits, log.visits)


@pytest.fixture
def read(tmp_path):
    def read(text, written_as="utf-8", **options):
        (path := tmp_path / "log.csv").write_text(text, encoding=written_as)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "ids",
    [["007", "7"], ["1.1", "1.10"], ["NA", "US"], ["12345678901234567890", "12345678901234567891"]],
)
def test_ids_keep_their_identity(read, build, ids):
    table = read(f"id,price,sales\n{ids[0]},1.5,2\n{ids[1]},2.5,3\n")
    assert build(table, time=None, covariates=[]).units.tolist() == ids


def test_every_digit_survives(read):
    values = np.random.default_rng(0).normal(size=(50, 2))
    assert np.array_equal(read(csv(pd.DataFrame(values, columns=["a", "b"]))), values)


def test_an_ambiguous_decimal_mark_is_asked_for(read, build):
    text = "id;price;sales\n1;1.234;2\n2;2.345;3\n"
    options = {"time": None, "covariates": []}
    with pytest.raises(DataError, match=r"'price' is ambiguous.*decimal="):
        build(read(text), **options)
    assert read(text, decimal=",").price.tolist() == [1234, 2345]
    assert read(text, decimal=".").price.tolist() == [1.234, 2.345]


def test_ambiguous_dates_are_asked_for(read, build):
    text = "id,week,price,sales\n1,01/02/2024,1,5\n1,02/01/2024,2,6\n"
    with pytest.raises(DataError, match="dayfirst"):
        build(read(text), covariates=[])
    for dayfirst, prices in ((True, [2, 1]), (False, [1, 2])):
        assert (
            build(read(text, dayfirst=dayfirst), covariates=[]).column("price")[0].tolist()
            == prices
        )


def test_other_code_pages(read):
    text = "город,цена\nМосква,1\nНовосибирск,2\nЕкатеринбург,3\n"  # noqa: RUF001
    assert list(read(text, "cp1251")) == ["город", "цена"]
    assert list(read("miasto,ilość\nŁódź,1\n", "cp1250", encoding="cp1250")) == ["miasto", "ilość"]


def test_totals_are_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="rows 4, 5"):
        assert read("a,b,c\n1,2,3\n4,5,6\nTotal,7,9\nSource: tills\n").a.tolist() == [1, 4]


def test_a_preamble_nearly_as_wide_as_the_table(read):
    assert list(read("Report,weekly\nYear,2024\n\nid,a,b\n1,2,3\n")) == ["id", "a", "b"]


def test_options_settle_the_header_and_categories(read):
    table = read("x,y,z\nsize,b,c\n1,2,3\n4+,5,6\n", header_row=2, categorical=["size"])
    assert table["size"].cat.categories.tolist() == ["1", "4+"]


def test_sheets(log, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        log[:4].to_excel(book, sheet_name="Old")
        log.to_excel(book, sheet_name="New")
    with pytest.raises(DataError, match='sheet="Old"'):
        read_table(path)
    assert [len(read_table(path, sheet=sheet)) for sheet in ("new", 1)] == [24, 4]
    with pytest.raises(OptionError, match="no sheet 'Other'"):
        read_table(path, sheet="Other")


def test_a_missing_reader_says_what_to_install(log, tmp_path, monkeypatch):
    log.to_parquet(path := tmp_path / "log.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n1,234,5\n3,4\n", "more cells than column names in rows 3"),
        ('a,b\n"1,2\n3,4\n', "stray quote"),
        ("\x00\x01\x02\x00\x00abc" * 9, "not a CSV"),
    ],
)
def test_broken_files(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"nothing\.csv.*No such file"):
        read_table(tmp_path / "nothing.csv")
