"""Every way out that a finding advises leads to an estimate without that finding."""

import inspect
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dynmpe
from dynmpe import DataError, Panel, PartitionedPanel
from dynmpe.kernels import Jump, Shift, Step
from dynmpe.policies import Gaussian

KERNELS = {"shift": Shift, "jump": Jump, "step": Step}
OF_KERNEL = {name for kind in KERNELS.values() for name in kind.model_fields}
OF_PANEL = {*inspect.signature(Panel.from_long).parameters, "block_units"}
ROLES = {"unit": "id", "time": "t", "action": "a", "outcome": "y", "covariates": ["x"]}
TREAT = {"kernel": "jump", "to": 1}
CASES = {}


class Case(NamedTuple):
    """`choices` has a value for each option left to the user, `mended` the log as advised."""

    log: pd.DataFrame
    options: dict = {}  # noqa: RUF012
    choices: dict = {}  # noqa: RUF012
    mended: pd.DataFrame | None = None


def case(build):
    CASES[build.__name__.replace("_", "-")] = build
    return build


def table(a, x, y=None, **others):
    y = a + x + np.random.default_rng(1).normal(size=a.shape) if y is None else y
    unit, period = np.indices(a.shape)
    columns = {"id": unit, "t": period, "a": a, "x": x, "y": y} | others
    return pd.DataFrame({k: np.broadcast_to(v, a.shape).ravel() for k, v in columns.items()})


def draws(units=500, periods=3, count=2):
    return np.random.default_rng(0).normal(size=(count, units, periods))


def plain(units=500, periods=3):
    return table(*draws(units, periods))


def attempt(log, options):
    """The findings, and whether there is an estimate."""
    options = {"learner": "linear", "n_jobs": 1, **ROLES, **options}
    if (column := options.pop("categorical", None)) is not None:
        log = log.astype({column: "category"})
    layout, own = (
        {k: options.pop(k) for k in [*options] if k in of} for of in (OF_PANEL, OF_KERNEL)
    )
    kernel = KERNELS[options.pop("kernel", "shift")](**own)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
        try:
            if "block_units" in layout:
                panel = PartitionedPanel(dd.from_pandas(log, npartitions=2), **layout)
            else:
                panel = Panel.from_long(log, **layout)
            return options.pop("ask", dynmpe.estimate)(panel, kernel, **options).findings, True
        except DataError as error:
            return [error.finding], False


def following(way, options, choices):
    taken = {k: choices[k] if v is None else choices.get(k, v) for k, v in way.items()}
    kept = {k: v for k, v in options.items() if "kernel" not in way or k not in OF_KERNEL}
    return kept | taken


@case
def duplicate_rows():
    log = plain()
    return Case(log.assign(brand=log.id % 2, id=log.id // 2))


@case
def late_entry():
    return Case(plain(80, 30).query("id % 9 > 0 or t > 1"))


@case
def gaps():
    return Case(plain().query("id % 9 > 0 or t != 1"))


@case
def unbalanced():
    return Case(plain().query("id % 9 > 0 or t < 2"))


@case
def open_ends():
    log = plain().query("id % 9 > 0 or t > 0").assign(gone=False)
    return Case(log, {"late_entry": True, "dropout": "ended"}, {"ended": "gone"})


@case
def uneven_periods():
    return Case(plain(periods=5).query("t != 3"), {}, {"horizon": 3})


@case
def missing_cells():
    log = plain()
    return Case(log.assign(y=log.y.mask((log.id < 20) & (log.t == 1))), {"dropout": "censored"})


@case
def outcome_repeated():
    a, x = draws()
    return Case(table(a, x, a[:, :1] + x[:, :1] + draws(count=3)[2, :, :1]))


@case
def outcome_unused():
    log = plain().query("id % 9 > 0 or t < 2")
    log = log.assign(y=log.groupby("id").y.transform("last"), done=log.id % 9 == 0)
    return Case(log, {"final_outcome": True, "dropout": "censored"}, {"ended": "done"})


def events():
    a, x, noise = draws(800, 4, 3)
    return a, x, 1 * (0.3 * a + noise > 1)


@case
def events_as_censoring():
    a, x, y = events()
    return Case(table(a, x, y)[(y.cumsum(axis=1) == y).ravel()], {"dropout": "censored"})


@case
def flag_carried_forward():
    a, x, y = events()
    log = table(a, x, np.maximum.accumulate(y, axis=1))
    return Case(log, mended=log[(y.cumsum(axis=1) == y).ravel()])


@case
def censored_stage():
    return Case(plain(18).query("id < 2 or t < 2"), {"dropout": "censored"})


@case
def few_units():
    return Case(plain(30, 16))


@case
def many_stages():
    return Case(plain(60, 24))


@case
def thin_stage():
    return Case(plain().query("id < 10 or t < 2"), {"dropout": "ended"})


@case
def extreme_censoring():
    log = plain(2000)
    stays = expit(3 * log.x.shift() - 1) > np.random.default_rng(2).random(len(log))
    stays |= log.id % 150 == 0
    return Case(log[(log.t < 2) | stays], {"dropout": "censored"})


@case
def absent_stage():
    return Case(plain(), {"stages": [7]}, {"stages": [3]})


@case
def nobody_nudged():
    log = plain().eval("x = x + 20 * (t == 2)")
    return Case(log, {"where": "x > 9", "stages": [1]}, {"where": "x > 0", "stages": [3]})


@case
def few_decisions():
    return Case(plain(30, 12), {"pooled": True, "max_lag": 10})


@case
def few_periods():
    return Case(plain(2, 90), {"pooled": True})


@case
def short_series():
    return Case(plain(40, 13), {"pooled": True, "unit_effects": True, "max_lag": 4})


@case
def shared_shocks():
    a, x, noise, shocks = draws(20, 60, 4)
    log = table(a + shocks[0], x, -a + 3 * shocks[0] + noise)
    return Case(log, {"pooled": True, "period_effects": False, "max_lag": 0})


@case
def action_shared():
    a, x, noise = draws(12, 80, 3)
    log = table(a[0] + 0 * a, x, -a[0] + noise)
    return Case(log, {"pooled": True, "period_effects": True, "max_lag": 0})


@case
def effect_continues():
    a, x, noise = draws(40, 60, 3)
    log = table(a, x, a + np.roll(a, 1, 1) + np.roll(a, 2, 1) + noise)
    return Case(log, {"pooled": True, "max_lag": 2, "unit_effects": True})


@case
def exits_follow_action():
    a, x = draws(400, 24)
    leaves = a > 1.8
    return Case(table(a, x)[(leaves.cumsum(axis=1) == leaves).ravel()], {"pooled": True})


@case
def action_determined():
    a, x = draws()
    leak = np.where([True, False, False], 2 * a, draws(count=3)[2])
    return Case(table(a, x, z=leak), {"covariates": ["x", "z"]}, {"covariates": ["x"]})


@case
def little_variation():
    a, x, noise, y = draws(count=4)
    log = table(a, x, y, z=a + 0.02 * noise)
    return Case(log, {"covariates": ["x", "z"]}, {"covariates": ["x"]})


@case
def action_constant():
    a, x = draws()
    return Case(table(a * [0, 1, 0], x))


@case
def action_set_once():
    a, x = draws()
    return Case(table(a[:, :1].repeat(3, axis=1), x))


@case
def action_discrete():
    a, x = draws()
    return Case(table(a.round(), x))


@case
def coarse_grid():
    a, x = draws()
    return Case(table((3 * a).round(), x))


@case
def action_continuous():
    return Case(plain(), TREAT)


def test_a_jump_among_many_counts_is_sent_to_step():
    log = plain().eval("a = (15 * a) // 1")
    (finding,), _ = attempt(log, TREAT)
    assert finding.advice == ({"kernel": "step"},)
    assert attempt(log, {"kernel": "step", "learner": "auto"})[1]


@case
def outside_bounds():
    a, x = draws()
    return Case(table(a.clip(-1, 1), x), {"bounds": (0, 1)}, {"bounds": (-1, 1)})


@case
def atom_at_bound():
    a, x = draws()
    return Case(table(a.clip(0), x))


@case
def atom():
    a, x = draws()
    return Case(table(a * (x > -0.5), x))


@case
def action_held():
    a, x, chance = draws(count=3)
    a[:, 1] = np.where(chance[:, 1] > 0, a[:, 1], a[:, 0])
    return Case(table(a, x))


@case
def hard_edge():
    return Case(table(np.random.default_rng(2).random((500, 3)), draws()[0]))


@case
def moving_edge():
    x = draws()[0]

    def fading(history, action):
        return np.sin(np.pi * (action - history["x"])) ** 2

    return Case(table(x + np.random.default_rng(2).random(x.shape), x), {}, {"direction": fading})


@case
def level_unseen():
    a, x, open_to = draws(count=3)
    log = table(1 * (a > 0) * (open_to > 0), x, z=1 * (open_to > 0))
    return Case(log, {"covariates": ["x", "z"], **TREAT})


@case
def level_rare():
    a, x = draws(100, 4)
    return Case(table(1 * (a > 1.4) * [1, 1, 0, 1], x), TREAT)


@case
def extreme_weights():
    a, x = draws(3000, 1)
    treated = np.where(x > 0, a > 0, a > 2.4)
    return Case(
        table(1 * treated, x, z=1 * (x > 0)), {"covariates": ["z"], **TREAT}, {"where": "z == 1"}
    )


@case
def concentrated_variance():
    a, x, y = draws(periods=1, count=3)
    log = table(a, x, y * np.where(x > 2.3, 100, 1))
    return Case(log, {}, {"where": "x < 2"})


@case
def policy_contradicted():
    wrong, right = Gaussian(mean="x", sd=1), Gaussian(mean=0, sd=1)
    return Case(plain(), {"policy": wrong}, {"policy": right})


def bent(shape):
    noise, x, y = draws(1500, 2, 3)
    mean = shape(x)
    log = table(mean + noise, x, 2 * mean + y, score=mean)
    return Case(log, {}, {"policy": Gaussian(mean="score", sd=1)})


@case
def imbalance():
    return bent(np.square)


@case
def learner_bias():
    return bent(lambda x: np.sin(5 * x))


@case
def outcome_leak():
    log = plain()
    return Case(log.assign(z=np.exp(log.y)), {"covariates": ["x", "z"]}, {"covariates": ["x"]})


@case
def unit_traits():
    a, x, y = draws(80, 60, 3)
    trait = draws(80, 1)[1]
    return Case(table(a + trait, x, a + 3 * trait + y), {"pooled": True, "max_lag": 1})


@case
def calendar_confounds():
    a, x, y = draws(900, 2, 3)
    t = np.arange(900)[:, None] % 7 + np.arange(2)
    season = np.sin(t**2)
    log = table(a + season, x, 2 * season + y, t=t, month=np.char.add("m", t.astype(str)))
    return Case(log, {"late_entry": True}, {"covariates": ["x", "month"]})


@case
def code_as_number():
    a, x, y = draws(900, 2, 3)
    store = np.arange(900)[:, None] % 30
    log = table(a + np.sin(store**2), x, 2 * np.sin(store**2) + y, store=store)
    return Case(log, {"covariates": ["x", "store"]}, {"categorical": "store"})


@case
def small_blocks():
    return Case(plain(4000, 1), {"block_units": 2000})


class Slow:
    """Both models err alike, and by less with more rows."""

    def fit_outcome(self, rows):
        return lambda history, action: action + (1 - 1000 / len(rows)) * history["x"]

    def fit_weight(self, rows):
        return lambda history, action: action + 1000 / len(rows) * history["x"]


@case
def shared_bias():
    choices = {"block_units": 16_000, "policy": Gaussian(mean=0, sd=1)}
    return Case(plain(16_000, 1), {"block_units": 8000, "learner": Slow()}, choices)


@case
def blocks_unchecked():
    log = plain(8000, 1).eval("store = id % 80")
    return Case(log, {"block_units": 4000, "cluster": "store"}, {"block_units": 8000})


@case
def size_unsupported():
    return Case(plain(), {"ask": dynmpe.estimate_change, "sizes": [3]}, {"sizes": None})


@case
def noise_extrapolated():
    return Case(plain(500, 1), {"ask": dynmpe.plan, "noise": [3]}, {"noise": [0.5]})


@case
def size_extrapolated():
    return Case(plain(500, 1), {"ask": dynmpe.plan, "noise": 0, "units": 10**6}, {"units": 2000})


@case
def noise_unplannable():
    a, x = draws(500, 1)
    options = {"ask": dynmpe.plan, "noise": [0.5], "bounds": (-1, None)}
    return Case(table(a.clip(-1), x), options)


@pytest.mark.parametrize("code", CASES)
def test_the_advice_leads_to_an_estimate(code):
    log, options, choices, mended = CASES[code]()
    found = {finding.code: finding for finding in attempt(log, options)[0]}
    log = log if mended is None else mended
    assert found[code].advice
    for way in found[code].advice:
        changed = following(way, options, choices)
        findings, answered = attempt(log, changed)
        assert code not in [finding.code for finding in findings], way
        if not answered:  # another fault, which the first one hid
            answered = attempt(log, following(findings[0].advice[0], changed, choices))[1]
        assert answered, (way, findings)


def test_every_code_whose_way_out_is_an_option_is_followed():
    manual = (Path(__file__).parents[2] / "docs" / "findings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.+?`) \|.*\|([^|]*`[^|]*)\|$", manual, re.MULTILINE)
    advised = {code for codes, _ in rows for code in re.findall("`(.+?)`", codes)}
    assert advised - set(CASES) == set()
