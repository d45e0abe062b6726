"""The words and figures of a summary, over scores whose mean and error are known."""

import numpy as np
import pytest

from dynmpe import Finding, OptionError
from dynmpe.design.description import Description
from dynmpe.design.profile import LogProfile, Mean
from dynmpe.report.logarithms import column_of, likeness

RELATIVE = {"nudge": "raising price by 100%"}
JUMP = {"nudge": "setting price to low", "nudge_kind": "jump"}
NOISE = {"nudge": "adding noise of variance 1 to price", "nudge_kind": "diffusion"}
LOGS = {"logarithms": ["price", "revenue"]}


@pytest.fixture
def known(make):
    """400 units over 2 periods. The slope is 3 now and -5 later, with a standard error of 0.5."""
    noise = np.tile([[1.0], [-1.0]], (200, 1))
    noise /= noise.std(ddof=1)

    def build(settings=(), findings=(), effects=(3, -5), weights=1.0, **facts):
        facts = {"rows_used": 800, "today": Mean(value=50, error=0.1)} | facts
        return make(
            effects + 5 * noise,
            settings=settings,
            findings=tuple(Finding(code, "Look out.") for code in findings),
            weight_sample=np.full((400, 2), weights),
            profile=LogProfile(**facts),
        )

    return build


def words(result, **options):
    return " ".join(result.summary(**options).split())


def answer(result, **options):
    return result.to_dict(**options)["answer"]


def test_one_percent_on_every_scale(known):
    result = known(RELATIVE | {"discount": 0.6})
    assert (
        "Raising price by 1% would lower total revenue over 2 periods (discounted by 0.6 a period) "
        "by about 0.0200 for the average unit. That is 0.040% of today's 50.0."
    ) in words(result)
    figures = answer(result)
    expected = {"effect": -0.02, "percent": -0.04, "per_period": -0.02 / 1.6, "whole_log": -8}
    assert {name: figures[name]["estimate"] for name in expected} == pytest.approx(expected)
    assert figures["effect"]["conf_int"] == pytest.approx([-0.0298, -0.0102], abs=1e-5)
    assert (figures["verdict"], result.estimate) == ("down", pytest.approx(-2))
    assert "100%" not in words(result)
    assert "not proof" in words(result)
    assert repr(result.summary()) == str(result.summary()) == repr(result)


@pytest.mark.parametrize(
    ("settings", "weights", "size", "nudge", "multiple"),
    [
        ({"nudge": "lowering price by 5%"}, 1, None, "lowering price by 1%", 0.2),
        (RELATIVE, 1, 0.05, "raising price by 5%", 0.05),
        (RELATIVE, 1, -0.05, "lowering price by 5%", -0.05),
        ({}, 1, None, "raising price by 0.1", 0.1),
        ({}, 1 / 5000, None, "raising price by 1,000", 1000),
        ({"nudge": "raising price by 0.25"}, 0.25, None, "raising price by 0.25", 1),
        ({"nudge": "raising price by 1 at stages 1, 2"}, 1, 2, "by 2 in periods 1 and 2", 2),
        (LOGS, 1, None, "raising exp(price) by 1%", 0.01),
        (LOGS, 1, np.log(2), "raising exp(price) by 100%", np.log(2)),
        (JUMP, 1, None, "setting price to low in a random 1% of decisions", 0.01),
        (JUMP, 1, 1, "setting price to low in all decisions", 1),
        (NOISE, 1, 0.25, "noise with a standard deviation of 0.5 to price", 0.25),
        ({"nudge": None, "kernel": "Pull()"}, 1, None, "Pull() (at 0.1 times its size)", 0.1),
    ],
)
def test_the_nudge_is_small_or_as_chosen(known, settings, weights, size, nudge, multiple):
    figures = answer(known(settings, weights=weights), size=size)
    assert figures["nudge"].endswith(nudge)
    assert figures["effect"]["estimate"] == pytest.approx(-2 * multiple)
    low, high = figures["effect"]["conf_int"]
    assert low < -2 * multiple < high


@pytest.mark.parametrize(
    ("settings", "size"), [({}, 0), ({}, np.nan), ({}, "5%"), (JUMP, 5), (JUMP, -0.1), (NOISE, -1)]
)
def test_a_size_that_means_nothing_is_refused(known, settings, size):
    with pytest.raises(OptionError, match="size="):
        known(settings).summary(size=size)


@pytest.mark.parametrize(
    ("settings", "facts", "reason"),
    [
        ({}, {"negative_share": 0.2}, "often below zero"),
        ({}, {"today": Mean(value=0.004, error=0.002)}, "too roughly"),
        ({}, {"today": Mean(value=0.004, error=0.002), "negative_share": 0.005}, "close to zero"),
        ({}, {"today": None}, "does not show"),
        ({"outcome": "lgdp"}, {}, "may be a logarithm"),
        ({}, {"likeness": {"outcome": "possible"}}, "may be a logarithm"),
        (LOGS, {"ended": 3}, "counts as zero"),
    ],
)
def test_no_percentage_of_a_baseline_that_makes_no_sense(known, settings, facts, reason):
    result = known(settings, **facts)
    assert answer(result)["percent"] is answer(result)["same_period_elasticity"] is None
    assert reason in words(result)
    assert "of today's" not in words(result)


def test_a_logarithm_is_never_taken_for_a_level(known):
    declared, guessed = answer(known(LOGS)), known({"outcome": "log_revenue"})
    assert declared["percent"]["estimate"] == pytest.approx(-1)  # -0.02 over two periods
    assert declared["today"] is declared["whole_log"] is None
    assert "This assumes that log_revenue is a natural logarithm" in words(guessed)
    assert "assumes" not in words(known(LOGS))
    assert answer(known({"outcome": "log_revenue", "logarithms": []}))["today"] == 50
    halved = answer(known(LOGS), size=np.log(2))["percent"]["estimate"]
    assert halved == pytest.approx(-50)


@pytest.mark.parametrize(
    ("name", "read_as"),
    [
        *((name, "sales") for name in ("log_sales", "log(sales)", "lnsales", "sales_ln", "lsales")),
        *((name, name) for name in ("logins", "loss", "ldl", "ltv", "log10_sales", "backlog")),
    ],
)
def test_names_that_say_logarithm(name, read_as):
    assert (
        column_of("outcome", Description(outcome=name, discount=1), LogProfile()).quantity
        == read_as
    )


def test_values_that_say_logarithm(rng):
    counts = rng.poisson(30, 500) + 1.0
    kinds = [counts, counts * 7.3, counts / 7.3, np.log(counts), np.log1p(rng.poisson(2, 500))]
    assert list(map(likeness, kinds)) == ["ruled out", "ruled out", "open", "likely", "possible"]


def test_a_total_is_an_elasticity_only_where_nudges_do_not_build_up(known):
    fresh, lasting = (known(RELATIVE, carry_over=Mean(value=v, error=0.01)) for v in (0, 0.8))
    assert answer(fresh)["elasticity"]["estimate"] == pytest.approx(-2 / 50)
    assert "This is an elasticity of -0.040" in words(fresh)
    assert answer(lasting)["elasticity"] is None
    assert answer(lasting)["same_period_elasticity"]["estimate"] == pytest.approx(3 / 50)
    assert "about 80% of a change in price lasts" in words(lasting)
    for settings in ({}, JUMP, RELATIVE | LOGS):
        assert "elasticity" not in words(known(settings))


@pytest.mark.parametrize(
    ("options", "verdict", "phrase"),
    [
        ({"effects": (3, -1)}, "up", "unless something not adjusted for"),
        ({"effects": (3, -3)}, "cannot tell", "`dynmpe plan` says how much"),
        ({"effects": (3, -3)}, "cannot tell", "nudge alone, revenue goes up"),
        ({"findings": ["few-units"]}, "down", "could change the size, but hardly the sign"),
        ({"findings": ["few-units", "learner-bias"]}, "cannot tell", "At face value"),
        ({"findings": ["from-a-plugin"]}, "cannot tell", "figures point down"),
        ({"findings": ["atom"]}, "down", "hardly the sign"),
        ({"findings": ["atom"], "effects": (3, -4.5)}, "cannot tell", "could make them wrong"),
        ({"findings": ["unit-traits"], "effects": (3, -50)}, "cannot tell", "point down"),
        ({"effects": (3, -3)}, "cannot tell", "rules out a fall of over 0.20% and a rise of"),
        ({"settings": {"max_lag": 0}}, "down", "after the period of a nudge are not counted"),
        ({"settings": {"policy": "Gaussian()"}}, "down", "if the logging policy is the one"),
    ],
)
def test_the_verdict(known, options, verdict, phrase):
    result = known(**options)
    assert answer(result)["verdict"] == verdict
    assert f"Verdict: {verdict}." in words(result)
    assert phrase in words(result)


def test_a_large_size_gets_no_verdict(known):
    assert [answer(known(), size=size)["verdict"] for size in (0.3, 3)] == ["down", "cannot tell"]


def test_a_jump_in_a_single_period_may_have_any_size(make, rng):
    treatment_effect = {"nudge": None, "nudge_kind": None, "levels": [0, 1]}
    for periods, verdict in ((1, "up"), (2, "cannot tell")):
        result = make(rng.normal(3, 1, (400, periods)), settings=treatment_effect)
        assert answer(result, size=1)["verdict"] == verdict


def test_a_final_outcome_has_no_figure_per_period(known):
    result = known({"final_outcome": True, "dropout": "ended"})
    assert "revenue within 2 periods" in words(result)
    assert answer(result)["per_period"] is None


def test_comparisons_carry_the_doubts_of_their_parts(known):
    clear, other, doubted = known(), known(effects=(3, 3)), known(findings=["unit-traits"])
    assert "Verdict: below zero" in repr(clear - other)
    for comparison in (other - 2 * doubted, other / doubted):
        assert "Verdict: cannot tell" in repr(comparison)
        assert "- Look out." in repr(comparison)
