"""Random tables, written in each spelling and read back."""

import csv
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import dynmpe.files
from dynmpe import DataError, read_table
from dynmpe.core.errors import holding_back

quick = settings(
    phases=[Phase.generate], derandomize=True, max_examples=25, deadline=None, database=None
)
seeds = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "log"


def random_table(seed, rows):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "shop": rng.choice(["Zürich", "a, b", 'the "Ox"', "x;y", "007"], rows),
            "count": rng.integers(-50, 5_000, rows),
            "amount": (rng.normal(size=rows) * 10 ** rng.uniform(0, 6, rows)).round(2),
            "share": np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows)),
        }
    )


@quick
@given(
    seeds,
    st.sampled_from([(",", "."), (",", ","), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([None, "gzip", "zip", "xz"]),
    st.sampled_from([12, 1_200]),
)
def test_delimited_text(path, seed, marks, quoting, encoding, line_end, compression, rows):
    table = random_table(seed, rows)
    spelling = {"sep": marks[0], "decimal": marks[1], "quoting": quoting, "encoding": encoding}
    table.to_csv(path, index=False, lineterminator=line_end, compression=compression, **spelling)
    assert_frame_equal(read_table(path), table, check_exact=True)


@quick
@given(
    seeds,
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(["{}", "${}", "{} €", "CHF {}", "R$ {}", "{} zł", "£ {}"]),
    st.sampled_from(["-{}", "({})", "\u2212{}"]),
)
def test_money(path, seed, marks, currency, negative):
    def spell(value):
        text = currency.format(f"{abs(value):,.2f}".translate(str.maketrans(",.", marks)))
        return negative.format(text) if value < 0 else text

    table = random_table(seed, 12)
    table.assign(amount=table.amount.map(spell)).to_csv(path, index=False)
    assert read_table(path).amount.tolist() == table.amount.tolist()


STYLES = {
    "D": ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%y/%m/%d", "%d%m%y", "%y%m%d", "%d%b%Y"],
    "W-MON": ["%G-W%V", "%V.%G", "%V/%G", "%G%V", "%V%G", "W%V-%g", "%V", "%d.%m.%Y", "%m%d%Y"],
    "MS": ["%b-%y", "%b%Y", "%m.%Y", "%Y.%m", "%m%Y", "%Y%m", "%y%m", "%m%y", "%m/%y", "%B", "%m"],
    "h": ["%I:%M %p", "%H:%M", "%Y-%m-%d %H:%M:%S UTC", "%m/%d/%Y %I:%M %p"],
}


@settings(quick, max_examples=60)
@given(seeds, st.sampled_from([(step, style) for step in STYLES for style in STYLES[step]]))
def test_periods_are_never_out_of_order_in_silence(path, shops, build, seed, spelling):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2015-01-01") + pd.Timedelta(hours=int(rng.integers(90_000)))
    periods = pd.date_range(start, periods=rng.integers(3, 12), freq=spelling[0])
    shops(periods.strftime(spelling[1])).to_csv(path, index=False)
    with holding_back() as findings:
        try:
            prices = build(path).column("price")[0]
            said = "period-order" in {finding.code for finding in findings}
        except DataError as error:
            prices, said = None, "order" in str(error) and "%Y-" not in spelling[1]
    assert said or prices.tolist() == list(range(1, len(periods) + 1))


ODD_CELLS = ["007", "1.10", "1.000", "1,5", "", "NA", "-", "x", "1e3", " 4", "+4", "True", "9" * 20]


@settings(quick, max_examples=25)
@given(seeds, st.sampled_from(",;"), st.sampled_from(ODD_CELLS), st.integers(0, 3))
def test_the_quick_way_gives_the_table_that_splitting_does(path, seed, separator, cell, column):
    table = random_table(seed, 1_100).round({"share": 1}).astype(object)
    table.iloc[1_040, 3], table.iloc[1_050, column] = 1.1, cell
    table.to_csv(path, sep=separator, index=False)
    with mock.patch("dynmpe.files.read_regular", return_value=None):
        split = read_table(path)
    assert_frame_equal(read_table(path), split, check_exact=True)


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
def test_a_clean_file_is_split_only_at_its_start(path, quoting):
    table = random_table(0, 30_000)
    path.write_text("Sales\n\n" + table.to_csv(index=False, quoting=quoting), encoding="utf-8")
    with mock.patch.object(
        dynmpe.files.delimited, "split", wraps=dynmpe.files.delimited.split
    ) as f:
        assert_frame_equal(read_table(path), table, check_exact=True)
    assert [call.args[3:] for call in f.call_args_list] == [(1_000,)]


def test_faults_far_down_a_long_file_are_found(path):
    lines = random_table(0, 1_500).drop(columns="shop").to_csv(index=False).splitlines()
    for row, message in (("1,2", "fewer cells.*rows 1401"), ("1,2,3,4", "more cells.*rows 1401")):
        path.write_text("\n".join([*lines[:1_400], row, *lines[1_400:]]))
        with pytest.raises(DataError, match=message):
            read_table(path)


def test_memory_follows_the_rows_and_not_the_longest_unit(shops, build):
    table = pd.concat([shops(range(900), 1).assign(shop="long"), shops(range(2), 5_000)])
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="horizon=2"):
            build(table, dropout="ended")
        assert build(table, dropout="ended", horizon=2).horizon == 2
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 500 * len(table)  # a full grid of one column would take 3,300 bytes a row
