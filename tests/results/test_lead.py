"""The first screen, on logs whose effect per unit of action is known."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dynmpe
from dynmpe.cli import main
from dynmpe.kernels import Jump, Shift, Step

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
LOGS = {"action": "log_price", "outcome": "log_sales"}


@pytest.fixture(scope="module")
def log():
    """Prices linger. The elasticity is -2 in the same week, and -1.2 from the next on."""
    rng, (units, weeks) = np.random.default_rng(0), (80, 50)
    own, luck = rng.normal(size=(2, units, weeks))
    price = 0.03 * own
    for week in range(1, weeks):
        price[:, week] += 0.8 * price[:, week - 1]
    sales = 5 - 2 * price + 0.8 * np.roll(price, 1, axis=1) + 0.003 * luck
    coupon, visits = rng.random(price.shape) < 0.3, rng.integers(0, 4, price.shape)
    columns = {
        "store": np.repeat(range(units), weeks),
        "day": np.tile(pd.date_range("2024-01-01", periods=weeks, freq="7D"), units),
        "log_price": 1 + price,
        "log_sales": sales,
        "price": np.exp(1 + price),
        "sales": np.exp(sales),
        "coupon": np.where(coupon, "sent", "none"),
        "visits": visits,
        "spend": 30 + 4 * coupon + 2 * visits + 3 * price + 0.05 * luck,
        "noise": luck,
    }
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def panel(log, **roles):
    roles = {"action": "price", "outcome": "sales", "pooled": True} | roles
    return dynmpe.Panel.from_long(log, unit="store", time="day", **roles)


def fit(log, kernel="shift", options=(), **roles):
    options = {"max_lag": 2 if roles.get("pooled", True) else None, "history": 2} | dict(options)
    return dynmpe.estimate(panel(log, **roles), kernel, "sieve", folds=2, n_jobs=1, **options)


def words(result, **options):
    return " ".join(result.summary(**options).split())


def figures_in(text, pattern):
    found = re.search(pattern.replace("#", r"([-+]?[\d.]+)"), text)
    assert found, text
    return [float(each) for each in found.groups()]


@pytest.mark.parametrize(("kernel", "roles"), [(Shift(), LOGS), (Shift(relative=True), {})])
def test_a_price_one_percent_higher(log, kernel, roles):
    result = fit(log, kernel, **roles)
    lead = "With price 1% higher, sales would be #% lower in that week, and #% lower after 2 weeks"
    assert figures_in(words(result), lead) == pytest.approx([2, 1.2], abs=0.06)
    assert figures_in(words(result), "price would end up #% higher") == pytest.approx(
        [2.44], abs=0.2
    )
    answer = result.to_dict()["answer"]
    assert (next(iter(result.to_dict())), answer["verdict"]) == ("answer", "down")
    assert answer["elasticity"]["estimate"] == pytest.approx(-1.2, abs=0.06)
    assert answer["per_action"]["estimate"] == result.per_action().estimate.iloc[-1]
    cut = "with price 5% lower, sales would be #% higher in that week"
    assert figures_in(words(result, size=-0.05), cut) == pytest.approx([10], abs=0.8)
    assert result.to_dict(size=-0.005)["answer"]["verdict"] == "up"


def test_a_tapered_percentage_gives_the_elasticity_though_the_edges_sell_differently():
    rng, (store, day) = np.random.default_rng(0), np.divmod(np.arange(8000), 20)
    price = rng.uniform(1, 3, 8000)
    sales = 100 / price * np.exp(0.02 * rng.normal(size=8000))
    log = pd.DataFrame({"store": store, "day": day, "price": price, "sales": sales})
    result = fit(log, Shift(relative=True, bounds=(1, 3), taper=0.9), options={"max_lag": 0})
    lead = "With price 1% higher where clear of its limits, sales would be #% lower"
    assert figures_in(words(result), lead) == pytest.approx([1], abs=0.02)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y%m%d"])
@pytest.mark.parametrize(("stretch", "noun"), [(1, "week"), (2, "period")])
def test_dates_name_their_period_however_they_are_written(log, spelling, stretch, noun):
    days = log.day[0] + stretch * (log.day - log.day[0])
    few = log.assign(day=days.dt.strftime(spelling))[log.store < 12]
    assert f"lower in that {noun}," in words(fit(few, Shift(), **LOGS))


@pytest.mark.parametrize(
    ("kernel", "action", "lead", "truth"),
    [
        (
            Jump(to="sent"),
            "coupon",
            "Each extra time that coupon is sent would change spend by #",
            4,
        ),
        (Step(), "visits", "Each extra 1 in visits would change spend by #", 2),
        (Step(-1), "visits", "Each 1 less in visits would change spend by #", -2),
        (Shift(), "price", "For each extra 1 in price, that is # in spend", 3 / np.e),
    ],
)
def test_for_each_coupon_visit_or_unit(log, kernel, action, lead, truth):
    others = [name for name in ("coupon", "visits") if name != action]
    result = fit(log, kernel, action=action, outcome="spend", covariates=others)
    (found,) = figures_in(words(result), lead)
    row = result.per_action().iloc[-1 if action == "price" else 0]
    assert found == pytest.approx(truth, abs=max(3 * row.std_error, 0.006))


def test_a_staged_panel_averages_over_its_periods(log):
    first = log.assign(store=log.index // 2, day=10 * (log.index % 2))
    lead = "be #% lower in the same period, and #% lower on average over 2 periods"
    first["before"] = np.roll(log.log_price.to_numpy().reshape(80, 50), 1, axis=1).ravel()
    # Two nudges raise a price that lingers by 2.8 in all, and the first wins back 0.8.
    found = figures_in(words(fit(first, pooled=False, covariates=["before"], **LOGS)), lead)
    assert found == pytest.approx([2, 2 - 0.8 / 2.8], abs=0.03)


def test_a_nudge_at_one_stage_is_not_called_an_average(log):
    result = fit(log[log.index % 50 < 3], Shift(stages=[1]), pooled=False, **LOGS)
    assert words(result).startswith("What would raising price by 1% in period 1 do to sales?")
    assert len(result.per_action()) == 1


def test_a_period_is_named_only_if_its_length_is_known(log):
    tens = log.assign(year=1500 + 10 * (log.index % 50))
    rows = dynmpe.Panel.from_long(tens, unit="store", time="year", pooled=True, **LOGS)
    assert "after 1 period." in words(dynmpe.estimate(rows, learner="linear", max_lag=1))


def test_a_percentage_allows_for_the_error_of_todays_level(log):
    """Every store loses the same share, however roughly their mean size is known."""
    sized = log.assign(
        sales=log.sales * np.exp(np.random.default_rng(1).normal(size=80))[log.store]
    )
    answer = fit(sized, Shift(relative=True), {"max_lag": 0, "unit_effects": True}).to_dict()[
        "answer"
    ]
    share, amount = (
        np.ptp(answer[k]["conf_int"]) / -answer[k]["estimate"] for k in ("percent", "effect")
    )
    assert share < 0.7 * amount


def test_the_managers_part_has_no_code_and_no_bold_without_a_verdict(log, tmp_path):
    trait = np.random.default_rng(2).normal(size=80)[log.store]
    doubted = log.assign(
        log_price=log.noise + trait, log_sales=log.log_sales + 3 * trait + log.visits
    )
    for rows, settled in ((log, True), (doubted, False)):
        result = fit(rows, options={"history": 12}, **LOGS)
        result.report(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8").partition("<main>")[2]
        manager, _, analyst = re.sub("<img.*?>", "", page).partition("For the analyst")
        assert ("<strong>With" in manager or "<strong>At face" in manager) == settled
        assert ('"figures settled"' in manager) == settled
        assert not re.search(r"\w=|--\w|\w\(\)", re.sub("<.*?>", "", manager))
        assert ("unit_effects=True" in analyst) != settled


@pytest.mark.parametrize(("kernel", "roles"), [(Shift(), LOGS), (Shift(relative=True), {})])
def test_a_finite_change_is_not_compounded_over_lags(log, kernel, roles):
    curve = dynmpe.estimate_change(panel(log, **roles), kernel, [-0.02], max_lag=2, learner="sieve")
    said = "That is #%(?: in sales)?, on average over those 3 periods"
    assert figures_in(words(curve), said) == pytest.approx([2 * (2 + 0.8 + 0.64) / 3], abs=0.15)
    assert "With price 1% higher" in words(curve)


def test_a_relative_size_cannot_take_away_everything(log):
    with pytest.raises(dynmpe.OptionError, match="all of the action"):
        dynmpe.estimate_change(panel(log), Shift(relative=True), [-1])


def test_the_command_gives_it_by_group(log, tmp_path):
    log.assign(side=log.store % 2).to_csv(tmp_path / "log.csv", index=False)
    flags = (
        "--unit store --time day --action log_price --outcome log_sales --covariates side --pooled "
        "--max-lag 1 --learner linear --by-group side --period-effects side --json"
    )
    done = CliRunner().invoke(main, ["estimate", str(tmp_path / "log.csv"), *flags.split()])
    output = json.loads(done.stdout)
    rows = output["per_action_by_group"]["side"]
    assert [row["estimate"] for row in rows] == pytest.approx([-2, -1.2] * 2, abs=0.03)
    assert output["settings"]["period_effects"] == "side"
