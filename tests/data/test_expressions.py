"""Arithmetic and logarithms wherever an action, outcome or covariate is named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe import DataError, OptionError, Panel

pytestmark = pytest.mark.filterwarnings("ignore:.*carry .* of the variance")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "shop": np.arange(400),
        "price": RNG.normal(2.5, 0.2, 400),
        "unit cost": RNG.uniform(1, 1.5, 400),
        "cd4.sqrt": RNG.uniform(1, 2, 400),
        "region": RNG.choice(["north", "south"], 400),
    }
).assign(units=lambda t: 500 * t.price**-2 * RNG.lognormal(0, 0.05, 400))


def build(table=TABLE, **roles):
    return Panel.from_long(table, **{"unit": "shop", "action": "price", "outcome": "units"} | roles)


def computed(text, table=TABLE):
    return build(table, covariates=[text]).to_frame()[text].to_numpy()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "(Price - `unit cost`) * cd4.sqrt",
            (TABLE.price - TABLE["unit cost"]) * TABLE["cd4.sqrt"],
        ),
        ("log(1 + price / 2) ** -2", np.log(1 + TABLE.price / 2) ** -2),
        ("price * (region == 'north')", TABLE.price * (TABLE.region == "north")),
        ("(price > 2.5) + (price > 2.2)", 1.0 * (TABLE.price > 2.5) + (TABLE.price > 2.2)),
    ],
)
def test_an_expression_is_computed_for_each_row(text, expected):
    assert computed(text) == pytest.approx(expected.to_numpy())


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from(["price", "`unit cost`", "2.5"]),
        lambda part: st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part),
    )
)
def test_arithmetic_agrees_with_pandas(text):
    text = f"{text} / price + 0.125"
    assert computed(text) == pytest.approx(TABLE.eval(text).to_numpy())


def test_a_column_of_that_name_wins_and_the_table_is_left_alone():
    table = TABLE.assign(**{"price - 1": TABLE.price * 7})
    assert computed("price - 1", table) == pytest.approx(TABLE.price * 7)
    computed("price - 2", table)
    assert "price - 2" not in table


def test_a_missing_value_stays_missing_in_a_condition():
    table = TABLE.assign(x=[np.nan, 1, 3, 3] * 100)
    assert computed("x > 2", table)[:3] == pytest.approx([np.nan, 0, 1], nan_ok=True)


def test_log_declares_a_logarithm_and_nothing_else_is_guessed_to_be_one(tmp_path):
    def answer(**roles):
        dynmpe.estimate(build(**roles), learner="linear", n_jobs=1).save(tmp_path / "a")
        return dynmpe.load(tmp_path / "a")

    logs = answer(action="log(price)", outcome="log(units)")
    assert logs.estimate == pytest.approx(-2, abs=3 * logs.std_error)
    assert logs.to_dict()["answer"]["logarithms"] == ["log(price)", "log(units)"]
    assert "assumes" not in logs.summary()
    assert answer(outcome="log(units) * log(price)").to_dict()["answer"]["logarithms"] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(x)", r"x is zero, .* in 2 data rows \(3, 8\).*without the logarithm"),
        ("log(x - 1)", r"zero or negative.*without the logarithm\. "),
        ("price / x", r"divides by x, which is zero in 2 data rows \(3, 8\)"),
        ("(x - 1) ** 0.5", "not real in 2 data rows"),
        ("price * regoin", "'regoin'.*Did you mean 'region'"),
        ("price * region", "'region' must be numeric"),
        ("log(unit cost)", "backticks"),
        ("prize", "Did you mean 'price'"),
    ],
)
def test_a_value_that_cannot_be_computed_is_refused_with_its_rows(text, message):
    with pytest.raises(DataError, match=message):
        computed(text, TABLE.assign(x=np.where(TABLE.index.isin([2, 7]), 0, 3)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open(price)", "Cannot read"),
        ("price.sum() + price", "Cannot read"),
        ("price ^ 2", r"\*\*"),
        ("price + 1 # 2", "Cannot read"),
        ("price * 'ab'", "must be a number"),
        ("price + 9 ** 9 ** 9", "not a number"),
        ("sum(price)", "every="),
        ("-" * 101 + "price", "limit of 100"),
        ("(" * 300 + "price" + ")" * 300, "limit of 100"),
        ("price + " * 200 + "1", "limit of 1,000"),
    ],
)
def test_nothing_else_is_run(text, message):
    with pytest.raises((OptionError, DataError), match=message):
        computed(text)


def test_a_condition_on_units_may_do_arithmetic():
    def effect(where):
        kernel = dynmpe.kernels.Shift(where=where)
        panel = build(covariates=["unit cost", "cd4.sqrt"])
        return dynmpe.estimate(panel, kernel, "linear", n_jobs=1).estimate

    assert effect("2 * `unit cost` - 1 > 1.5") == effect("`unit cost` > 1.25") != effect(None)
