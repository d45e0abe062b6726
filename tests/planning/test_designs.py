"""The table, its choices and its doubts, in Python and on the command line."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dynmpe
from dynmpe.cli import main
from dynmpe.kernels import Jump, Shift

ASKED = {"units": [100, 1000, 4000, 100_000], "noise": [0, 0.3, 0.6, 2]}


@pytest.fixture(scope="module")
def frame(normal_log):
    return normal_log(1000, stages=1, bend=0.5).rename(columns={"sales": "$a^$ sales"})


@pytest.fixture(scope="module")
def pilot(frame, panel_of):
    return panel_of(frame, outcome="$a^$ sales")


@pytest.fixture(scope="module")
def designs(pilot, quiet_plan):
    return quiet_plan(pilot, **ASKED)


def test_it_is_a_frame_that_keeps_its_findings_through_a_pickle(designs):
    assert isinstance(designs, pd.DataFrame)
    assert list(designs)[:5] == ["units", "noise", "std_error", "detectable", "cost"]
    assert pickle.loads(pickle.dumps(designs)).summary(0.1) == designs.summary(0.1)
    assert type(designs[designs.noise > 0]) is pd.DataFrame


def test_rows_beyond_the_pilot_are_marked_and_named(designs):
    beyond = designs.units.isin([100, 100_000]) | (designs.noise == 2)
    assert designs.extrapolated.equals(beyond)
    codes = [finding.code for finding in designs.findings]
    assert codes == ["noise-extrapolated", "size-extrapolated", "size-extrapolated"]
    rows = [line for line in designs.summary().splitlines() if line.endswith("*")]
    assert len(rows) == beyond.sum()


def test_findings_are_warned_of_and_the_defaults_raise_none(pilot):
    with pytest.warns(dynmpe.AssumptionWarning, match="far from the pilot's 1,000"):
        dynmpe.plan(pilot, units=10**6, noise=0, folds=2)
    usual = dynmpe.plan(pilot, folds=2)
    assert usual.findings == ()
    assert sorted(set(usual.units)) == [1000, 2000, 4000]
    assert sorted(set(usual.noise)) == [0, 0.2, 0.4, 0.6]


def test_a_pilot_that_few_units_carry_is_called_rough(frame, panel_of, quiet_plan):
    wild = frame.assign(sales=frame["$a^$ sales"] + 100 * (frame.id < 3))
    assert "plan-rough" in [each.code for each in quiet_plan(panel_of(wild), noise=0).findings]


def test_a_row_does_not_depend_on_the_other_rows_or_the_order_of_the_log(
    designs, frame, panel_of, quiet_plan
):
    turned = panel_of(frame.assign(id=-frame.id), outcome="$a^$ sales")
    alone = quiet_plan(turned, units=4000, noise=0.6)
    pd.testing.assert_series_equal(alone.iloc[0], designs.iloc[10], check_names=False, rtol=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(effect=st.floats(0.03, 1))
def test_the_cheapest_detects_the_effect_and_none_that_does_may_lose_less(designs, effect):
    best, enough = designs.cheapest(-effect), designs[designs.detectable <= effect]
    assert best.detectable <= effect
    assert best.total_cost_low == enough.total_cost_low.max()
    assert best.units == enough[enough.noise == best.noise].units.min()


def test_the_size_needed_goes_with_the_inverse_square_of_the_effect(designs):
    at_pilot = designs[designs.units == 1000]
    expected = np.ceil(1000 * (at_pilot.detectable / 0.05) ** 2)
    assert list(designs.needed(0.05).units) == list(expected)
    with pytest.raises(dynmpe.OptionError, match=r"would take about [\d,]+ units with no added"):
        designs.cheapest(0.001)
    with pytest.raises(dynmpe.OptionError, match="effect= must be a number other than 0"):
        designs.cheapest(0)


def test_the_chart_draws_the_table_and_takes_names_as_text(designs):
    ax = Figure().subplots()
    designs.chart(0.08, ax=ax).canvas.draw()
    assert list(ax.lines[0].get_ydata()) == list(designs.detectable[designs.noise == 0])
    assert ax.lines[-1].get_xydata().tolist() == [
        [*designs.cheapest(0.08)[["units", "detectable"]]]
    ]
    assert r"\$a^\$ sales" in ax.get_ylabel()
    assert ax.yaxis.get_major_formatter()(0.5, 0) == "0.05"  # the nudge is 0.1 of the kernel


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": []}, "units= takes from 1 to 100"),
        ({"units": range(10**12)}, "units= takes from 1 to 100"),
        ({"units": [100.5]}, "units= takes whole numbers"),
        ({"units": 5}, "units= must be at least 20"),
        ({"units": "many"}, "units= takes finite numbers"),
        ({"noise": [0.1, np.nan]}, "noise= takes finite numbers"),
        ({"noise": -1}, "noise= cannot be negative"),
        ({"noise": 1e6}, "noise= is in the units of 'price'"),
        ({"power": 80}, "power= must be"),
        ({"level": 95}, "level must be"),
        ({"unit_effects": True}, "pooled=True"),
        ({"nois": 1}, "unknown option 'nois'"),
    ],
)
def test_a_bad_option_is_named_before_any_fit(pilot, no_fitting, options, message):
    with pytest.raises(dynmpe.OptionError, match=message):
        dynmpe.plan(pilot, **options)


def test_what_cannot_be_planned_is_refused_before_any_fit(normal_log, panel_of, no_fitting):
    frame = normal_log(600, stages=3)
    on = frame.assign(price=(frame.price > 0.5).groupby(frame.id).cummax() * 1)
    for panel, kernel, options, message in [
        (panel_of(on), Jump(to=1), {"noise": 10}, "such as 0.1 for 10%"),
        (panel_of(on), Jump(to=1), {}, "cannot show what the noise would do.* never 0"),
        (panel_of(frame, action=["price", "x"], covariates=[]), Shift(), {}, "has 2 columns"),
        (
            panel_of(frame.assign(price=frame.price.clip(0))),
            Shift(bounds=(0, None)),
            {},
            "lie on a bound.*use noise=0",
        ),
        (panel_of(normal_log(20, 40), pooled=True), Shift(), {"units": 9}, "counts periods"),
        (frame, Shift(), {}, "needs a Panel"),
    ]:
        with pytest.raises((dynmpe.DataError, dynmpe.OptionError), match=message):
            dynmpe.plan(panel, kernel, **options)


def test_the_command_gives_the_same_plan(designs, frame, tmp_path):
    frame.to_csv(tmp_path / "log.csv", index=False)
    line = ["plan", str(tmp_path / "log.csv"), "--outcome", "$a^$ sales", "--effect", "0.1"]
    line += ["--unit", "id", "--action", "price", "--covariates", "x", "--folds", "2"]

    def run(*more):
        return CliRunner().invoke(main, [*line, *more], catch_exceptions=False)

    done = run("--units", "100,1000,4000,1e5", "--noise", "0,0.3,0.6,2", "--json")
    output = json.loads(done.stdout)
    pd.testing.assert_frame_equal(pd.DataFrame(output["designs"]), pd.DataFrame(designs), rtol=1e-4)
    assert output["cheapest"] == pytest.approx(designs.cheapest(0.1).to_dict(), rel=1e-4)
    assert "Lower --noise," in done.stderr

    done = run("--units", "4000", "--noise", "0", "--plot", str(tmp_path / "plan.svg"))
    assert "an effect of 0.01 (a slope of 0.1) is 4,000 units with no added noise." in " ".join(
        done.stdout.split()
    )
    assert "<svg" in (tmp_path / "plan.svg").read_text()
    for mistake in (["--units", "2,000"], ["--noise", "10%"], ["--power", "80"]):
        done = run(*mistake)
        assert done.exit_code == 2
        assert mistake[0] in done.stderr
