"""What ask chooses, seen before any fit."""

import numpy as np
import pytest

import dynmpe
from dynmpe.asking.answering import examine
from dynmpe.asking.question import Question
from dynmpe.kernels import Shift

ROLES = {"unit": "store", "time": "week", "action": "price", "outcome": "sales"}
POOLED = {"pooled": True, "unit_effects": True}
PERCENT = {"kernel": "shift", "relative": True}


def chosen(log, **options):
    (settled,) = examine(log, Question.of(ROLES | options), []).values()
    return dict(settled.draft.options)


def refusal(log, **options):
    with pytest.raises(dynmpe.DataError) as caught:
        chosen(log, **options)
    return caught.value.finding


def held(log):
    reset = (np.random.default_rng(1).random(len(log)) < 0.4) | (log.week == 1)
    return log.price.where(reset).ffill()


@pytest.mark.parametrize(
    ("action", "nudge"),
    [
        (lambda log: log.price, PERCENT),
        (lambda log: log.price - 3, {"kernel": "shift"}),
        (held, PERCENT | {"changes_only": True}),
        (lambda log: (log.price - 2.4).clip(0), PERCENT),
        (lambda log: log.price.clip(upper=3.2), PERCENT | {"bounds": (None, 3.2)}),
        (lambda log: (4 * log.price - 8).round().clip(0, 5), {"kernel": "step", "by": 1}),
        (lambda log: 1 * (log.price > 2.7), {"kernel": "jump", "to": 1}),
        (lambda log: np.where(log.price > 2.7, "yes", "no"), {"kernel": "jump", "to": "yes"}),
    ],
)
def test_the_nudge_suits_the_action(stores, action, nudge):
    assert chosen(stores().assign(price=action)) == POOLED | nudge


def test_a_logarithm_is_not_shifted_in_proportion(stores):
    log = stores().assign(lprice=lambda log: np.log(log.price))
    assert "relative" not in chosen(log, action="log(price)")
    assert "relative" not in chosen(log, action="lprice")
    assert chosen(log, action="lprice", logarithms=[])["relative"]


def test_a_jump_stays_where_the_level_is_possible(stores):
    log = stores(60).assign(open=lambda log: 1 * (log.x > 0))
    log["price"] = log.open * (log.price > 2.7)
    assert chosen(log, covariates="open")["where"] == "open != 0"


def test_the_choices_do_not_depend_on_the_effect(stores):
    log = stores()
    assert chosen(log.assign(sales=log.sales * log.price**4)) == chosen(log)


def test_given_options_are_kept(stores):
    log = stores().assign(price=held)
    assert chosen(log, kernel=Shift()) == chosen(log, kernel="shift") == POOLED
    assert chosen(log, changes_only=False, unit_effects=False) == {"pooled": True} | PERCENT
    assert "pooled" not in chosen(log, pooled=False)
    assert chosen(log, horizon=5)["pooled"] is False
    assert refusal(log.assign(price=log.week % 2), kernel="shift").code == "action-discrete"


def test_a_rivals_mean_rules_out_period_effects(stores):
    log = stores(12, 60)
    log["rivals"] = (log.groupby("week").price.transform("sum") - log.price) / 11
    assert chosen(log, covariates="rivals")["period_effects"] is False


def test_a_short_log_has_stages_and_asks_only_about_exits(stores):
    log, staged = stores(200, 5), {"pooled": False} | PERCENT
    some, censored = log.store < 50, {"dropout": "censored"}
    assert chosen(log) == staged
    assert chosen(log[~(some & (log.week == 1))]) == staged | censored | {"late_entry": True}
    assert chosen(log[~(some & (log.week == 3))]) == staged | censored | {"gaps": "censor"}
    leaving = log[~(some & (log.week > 3))]
    assert {"dropout": "ended"} in refusal(leaving).advice
    assert chosen(leaving, dropout="ended") == staged


def test_exits_that_follow_the_action_are_asked_about_in_a_long_log(stores):
    log = stores(400, 20)
    cause = log.price > 1.22 * log.groupby("store").price.transform("mean")
    log = log[cause.groupby(log.store).cumsum() - cause == 0]
    assert refusal(log).code == "exits-follow-action"
    assert chosen(log, dropout="ended")["pooled"] is False
    assert chosen(log, pooled=True)["unit_effects"]


def test_one_outcome_a_unit_is_never_pooled(stores):
    log = stores(200, 16)
    repeated = log.assign(sales=log.groupby("store").sales.transform("last"))
    for each in (repeated, log.assign(sales=log.sales.where(log.week == 16))):
        assert chosen(each).items() >= {"pooled": False, "final_outcome": True}.items()
    death = log[log.week <= 16 - log.store % 4].copy()
    death["sales"] = 1 * ((death.week == 16 - death.store % 4) & (death.week < 16))
    assert refusal(death).code == "unbalanced"
    assert "pooled" not in refusal(death).text
    assert chosen(death, dropout="censored")["ended"] == "sales"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_lags": 3}, "Did you mean 'max_lag'"),
        ({"kernel": Shift(), "where": "x > 0"}, "already built"),
        ({"to": 1, "relative": True}, "No kernel"),
        ({"time": None, "unit": None}, "time="),
        ({"action": ["price", "x"], "policy": dynmpe.policies.Gaussian(1, 1)}, "one action"),
    ],
)
def test_mistakes_are_named(stores, options, words):
    with pytest.raises(dynmpe.OptionError, match=words):
        dynmpe.ask(stores(), **ROLES | options)
