"""Logs of events, gathered into periods."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import DataError, OptionError, Panel
from dynmpe.cli import main
from dynmpe.files.stamps import local_times

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
ROLES = {"unit": "shop", "time": "at", "action": "price", "outcome": "units"}
MONDAY, ELASTICITY = pd.Timestamp("2024-01-01"), -1.5


def till(shops=30, weeks=40, rate=40.0, seed=0):
    """A row for each sale. Prices are posted weekly, and are higher when demand is."""
    rng = np.random.default_rng(seed)
    shop, week = np.divmod(np.arange(shops * weeks), weeks)
    heat = rng.normal(size=len(shop))
    price = np.round(3 * np.exp(0.1 * heat + rng.normal(0, 0.2, len(shop))), 2)
    sales = rng.poisson(rate * (price / 3) ** ELASTICITY * np.exp(0.2 * heat))
    log = pd.DataFrame({"shop": shop, "week": week, "heat": heat, "price": price})
    log = log.loc[log.index.repeat(sales)].reset_index(drop=True)
    days = 7 * log.week + rng.integers(7, size=len(log)) + rng.uniform(9, 18, len(log)) / 24
    at = (MONDAY + pd.to_timedelta(days, "D")).dt.floor("s")
    log = log.assign(at=at, units=rng.integers(1, 3, len(log)))
    return log.assign(paid=log.price * log.units).sample(frac=1, random_state=seed)


def build(table, every="week", **options):
    return Panel.from_long(table, every=every, **ROLES | {"pooled": True} | options)


def codes(panel):
    return [finding.code for finding in panel.findings]


@pytest.fixture(scope="module")
def small():
    return till(shops=9, weeks=9, rate=20)


def test_a_till_log_gives_back_its_elasticity(tmp_path):
    till().to_csv(path := tmp_path / "till.csv", index=False)
    words = f"estimate {path} --unit shop --time at --every week --covariates heat --pooled"
    words += (
        " --action log(sum(paid)/sum(units)) --outcome log(units) --max-lag 0 --n-jobs 1 --json"
    )
    found = json.loads(CliRunner().invoke(main, [*words.split(), "--learner", "linear"]).stdout)
    assert found["std_error"] < 0.05
    assert found["estimate"] == pytest.approx(ELASTICITY, abs=3 * found["std_error"])
    assert len(found["answer"]["logarithms"]) == 2
    assert "action-needs-outcome" not in [finding["code"] for finding in found["findings"]]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from(["day", "week", "month", "quarter", "year"]), st.integers(0, 99))
def test_the_aggregates_are_those_of_pandas(every, seed):
    rng, rule = np.random.default_rng(seed), every[0].upper()
    starts = pd.period_range(MONDAY, periods=7, freq=rule).to_timestamp()
    at = starts[0] + (starts[-1] - starts[0]) * rng.random(400)
    log = pd.DataFrame(rng.uniform(1, 2, (400, 3)), columns=["price", "units", "x"])
    log = log.assign(shop=rng.integers(2, size=400), at=pd.to_datetime(at).floor("s"))
    others = ["first(x)", "last(x)", "count()", "sum(x > 1.5)"]
    got = build(log, every, outcome="price * units", covariates=others).to_frame()
    log = log.assign(paid=log.price * log.units, high=log.x > 1.5).sort_values("at", kind="stable")
    wanted = log.groupby(["shop", log["at"].dt.to_period(rule).dt.start_time]).agg(
        {"x": ["first", "last", "size"], "high": "sum", "price": "mean", "paid": "sum"}
    )
    got = got.set_index(["unit", "time"])
    assert len(got) >= 8
    assert got.to_numpy(float) == pytest.approx(wanted.loc[got.index].to_numpy(float))


def test_ids_can_be_counted_and_dates_and_months_are_read(small):
    log = small.assign(receipt=small.index.astype(str) + "x", opened="2020-05-01")
    frame = build(log, outcome="count(receipt)", covariates=["opened", "count(*)"]).to_frame()
    assert frame["count(receipt)"].sum() == frame["count(*)"].sum() == len(log)
    assert set(frame["opened"]) == {(pd.Timestamp("2020-05-01") - pd.Timestamp(0)).days}
    months = log.assign(at=[f"2024-{week + 1:02}" for week in log.week])
    assert build(months, "quarter").horizon == 3


def test_a_held_price_is_held_exactly(small):
    for action in ("price", "sum(paid) / sum(units)"):
        assert set(build(small, action=action).to_frame()[action]) == set(small.price)


def test_empty_periods_have_zero_sums_between_the_first_and_last_event():
    log = pd.DataFrame(
        [
            ("a", 1, 2.0, 1, "n"),
            ("a", 4, 0.0, 5, "n"),
            ("b", 2, 1.0, 0, "s"),
            ("b", 3, 0.0, 2, "s"),
        ],
        columns=["shop", "at", "gift", "units", "region"],
    )
    log["at"] = MONDAY + pd.to_timedelta(log["at"] - 1, "D")
    panel = build(log, "day", action="sum(gift)", covariates="region", cluster="region")
    assert panel.to_frame()[["unit", "region", "sum(gift)", "units"]].to_numpy().tolist() == [
        *(["a", "n", 2, 1], ["a", "n", 0, 0], ["a", "n", 0, 0], ["a", "n", 0, 5]),
        *(["b", "s", 1, 0], ["b", "s", 0, 2]),
    ]
    assert "2 of those had no row" in panel.origin.gathered
    with pytest.raises(DataError, match=r"2 periods, the first being 2024-01-02 of unit 'a'"):
        build(log.assign(units=1), "day", action="gift", outcome="log(units)")


def test_partial_periods_at_the_ends_are_left_out_and_named(small):
    assert build(small).horizon == build(small[small["at"].dt.dayofweek < 5]).horizon == 9
    cut = small[small["at"].between("2024-01-03", "2024-03-01")]
    panel, whole = build(cut), cut.week.between(1, 7)
    assert panel.to_frame().units.sum() == cut.units[whole].sum()
    said = panel.origin.gathered
    assert f"from 2024-01-01 and from 2024-02-26, with {(~whole).sum()} rows" in said
    assert "week, from Monday, as mean(price); sum(units)" in said


def test_weekends_without_rows_are_no_periods(small):
    assert build(small[small["at"].dt.dayofweek < 5], "day").horizon == 45


@pytest.mark.parametrize(
    "spell",
    [
        lambda at: at.dt.tz_localize("Pacific/Auckland"),
        lambda at: at.dt.tz_localize("America/Los_Angeles").astype(str),
        lambda at: at.dt.tz_localize("Asia/Kolkata").astype(object),
        lambda at: at.dt.strftime("%m/%d/%Y %I:%M:%S %p PST"),
        lambda at: at.dt.strftime("%d.%m.%Y %H:%M:%S").astype("category"),
        lambda at: at.dt.strftime("%d%b%Y:%H:%M:%S"),
        lambda at: at.dt.strftime("%Y-%m-%dT%H:%M:%S.250Z"),
        lambda at: at.dt.strftime("%m/%d/%Y %H:%M:%S").str.replace(r"(^| )0", r"\1", regex=True),
        lambda at: at.dt.strftime("%b %d, %Y %I:%M:%S %p").str.replace(" 0", " "),
        lambda at: at.dt.strftime("%Y-%m-%d %H:%M:%S America/Lima").str.replace(" 0", " "),
        lambda at: at.dt.strftime("%a %b %d %H:%M:%S %Y"),
        lambda at: at.dt.strftime("%Y%m%dT%H%M%S"),
        lambda at: (at - pd.Timestamp(0)).dt.total_seconds(),
        lambda at: (at - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1),
    ],
)
def test_periods_follow_the_local_clock_however_it_is_written(small, spell):
    def frame(log):
        return build(log, "day", covariates="last(paid)").to_frame()

    pd.testing.assert_frame_equal(frame(small.assign(at=spell(small["at"]))), frame(small))


@pytest.mark.parametrize("zone", ["America/St_Johns", "Australia/Lord_Howe"])
def test_a_clock_that_changes_within_an_hour_of_utc_is_followed(zone):
    at = pd.Series(pd.date_range("2024-03-01", "2024-11-15", freq="13min", tz=zone))
    assert (local_times("at", at)[0] == at.dt.tz_localize(None)).all()


def test_midnight_may_be_written_as_the_day_alone():
    cells = pd.Series(["1/13/2024 9:05 PM", "1/14/2024", None, "11/14/2024 12:30 AM"])
    wanted = ["2024-01-13T21:05:00", "2024-01-14T00:00:00", "NaT", "2024-11-14T00:30:00"]
    assert local_times("at", cells)[0].astype(str).tolist() == wanted


@pytest.mark.parametrize(
    ("rate", "action", "is_found"),
    [
        *((40, "price", False), (40, "mean(price) > 3", False), (2, "price", True)),
        *((40, "sum(price)", True), (40, "haggled", True)),
    ],
)
def test_an_action_that_is_logged_only_with_a_sale_draws_a_finding(rate, action, is_found):
    log = till(shops=5, weeks=20, rate=rate)
    log["haggled"] = np.random.default_rng(1).uniform(size=len(log))
    assert codes(build(log, action=action)) == ["action-needs-outcome"] * is_found


def test_a_daily_log_or_one_with_rows_of_offers_draws_none():
    rng, days = np.random.default_rng(0), pd.date_range(MONDAY, periods=366)
    daily = pd.DataFrame({"at": days, "price": rng.random(366), "units": 1 + rng.random(366)})
    for action in ("price", "sum(price)"):
        assert codes(build(daily, "month", unit=None, action=action)) == []
    sales = till(shops=5, weeks=20, rate=1).assign(price=0)
    offers = till(shops=5, weeks=20, rate=1, seed=1).assign(units=0)
    assert codes(build(pd.concat([sales, offers]), action="sum(price)")) == []


def test_an_empty_cell_in_a_sum_and_an_outage_are_pointed_out(small):
    assert codes(build(small.assign(units=small.units.mask(small.index == 5)))) == [
        "zero-or-missing"
    ]
    assert codes(build(small[small.week != 4])) == ["uneven-periods"]


@pytest.mark.parametrize(
    "repeated",
    [
        lambda log: log.assign(at=log["at"].dt.date),
        lambda log: log.assign(at=log.week),
        lambda log: log.drop_duplicates("at"),
    ],
)
def test_a_log_of_events_is_advised_to_gather_them_in_a_way_that_works(small, repeated):
    log = repeated(small)[[*ROLES.values()]]
    with pytest.raises(DataError, match="every=") as raised:
        Panel.from_long(log, **ROLES)
    (way,) = (way for way in raised.value.finding.advice if "every" in way)
    assert build(log, **way).to_frame().units.sum() >= 0.95 * log.units.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "fortnight"}, "every must be one of"),
        ({"time": None, "pooled": False}, "time="),
        ({"time": "week"}, 'every="period"'),
        ({"action": "sum(paid) / units"}, r"mean\(units\) or sum\(units\)"),
        ({"action": "max(price)"}, "functions are log.*sum, mean"),
        ({"action": "sum(mean(paid))"}, "takes one column"),
        ({"covariates": "units"}, "both as outcome and as covariates"),
        ({"action": "size"}, r"first\(size\) or last\(size\)"),
        ({"cluster": "size"}, "cluster 'size' varies"),
        ({"time": "monday", "every": "day"}, "No two days in a row"),
    ],
)
def test_what_cannot_be_gathered_is_refused(small, options, message):
    log = small.assign(size=small.units.map({1: "one", 2: "two"}))
    with pytest.raises((DataError, OptionError), match=message):
        build(log.assign(monday=MONDAY + pd.to_timedelta(7 * log.week, "D")), **options)


def test_a_single_series_needs_no_unit():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"at": np.arange(400), "price": rng.normal(size=400), "shop": 1})
    log["units"] = 2 * log.price + rng.normal(size=400)
    alone, named = (
        dynmpe.estimate(Panel.from_long(log, **ROLES | given), learner="linear", n_jobs=1)
        for given in ({"unit": None}, {"pooled": True})
    )
    assert (alone.estimate, alone.std_error) == (named.estimate, named.std_error)
    with pytest.raises(DataError, match=r"unit=\['shop'\]"):
        Panel.from_long(pd.concat([log, log.assign(shop=2)]), **ROLES | {"unit": None})
