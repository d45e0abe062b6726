"""Planned errors and costs against those that the worlds' formulas give."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import dynmpe
from dynmpe.kernels import Jump, Shift, Step
from dynmpe.planning.noise import Jitter
from dynmpe.policies import Discrete, Gaussian
from dynmpe.policies.gaussian import GaussianLaw

CLOSE = 0.1  # a pilot of a few thousand decisions fixes a standard error to about 3%


def two_stage_error(noise, units, slope=1.0, discount=1.0, known=False):
    """Each stage adds the variance of its return over that of its action."""
    varies = 0.25 + noise**2
    next_week = 1 + (1 + slope / 2) ** 2 + (0 if known else slope**2 * varies)
    return np.sqrt((1 + discount**2 * next_week + discount**2) / varies / units)


@pytest.mark.parametrize("known", [False, True])
def test_noise_sharpens_its_own_stage_and_blurs_the_one_before(
    normal_log, panel_of, quiet_plan, known
):
    policy = Gaussian("usual", 0.5) if known else None
    panel, asked = panel_of(normal_log(slope=3)), {"units": [3000, 12000], "noise": [0, 0.3, 1]}
    designs = quiet_plan(panel, **asked, discount=0.9, policy=policy)
    truth = two_stage_error(designs.noise, designs.units, 3, 0.9, known)
    assert list(designs.std_error) == pytest.approx(list(truth), rel=CLOSE)
    assert list(designs.detectable / designs.std_error) == pytest.approx([2.8016] * 6, rel=1e-4)


def test_a_design_like_the_pilot_has_its_error_and_no_cost(normal_log, panel_of, quiet_plan):
    frame = normal_log(600).assign(store=lambda f: f.id // 30, size=lambda f: 1 + f.id % 3)
    panel = panel_of(frame, cluster="store", weight="size")
    with pytest.warns(dynmpe.AssumptionWarning, match="20 clusters"):
        pilot = dynmpe.estimate(panel, folds=2, n_jobs=1)
    designs = quiet_plan(panel, units=[600, 1200], noise=[0, 0.3])
    assert designs.std_error[0] == pytest.approx(pilot.std_error)
    assert designs.cost[0] == designs.cost_low[0] == designs.total_cost_high[0] == 0
    assert designs.findings[0] == pilot.findings[0]
    for row, clusters in ((0, 20), (2, 40)):
        multiple = stats.t.ppf([0.975, 0.8], clusters - 1).sum()
        assert designs.detectable[row] == pytest.approx(multiple * designs.std_error[row])


def test_noise_for_each_unit_breaks_up_a_price_set_by_cluster(panel_of, quiet_plan):
    rng, store = np.random.default_rng(0), np.repeat(np.arange(600), 10)
    (price, shock), (x, luck) = rng.standard_normal((2, 600)), rng.standard_normal((2, 6000))
    frame = pd.DataFrame({"id": range(6000), "week": 1, "store": store, "x": x})
    frame = frame.assign(price=price[store], sales=price[store] + shock[store] + luck)
    designs = quiet_plan(panel_of(frame, cluster="store"), units=6000, noise=[0, 1.4])
    truth = np.sqrt((11 + 2 * designs.noise**2) / (1 + designs.noise**2) ** 2 / 6000)
    assert list(designs.std_error) == pytest.approx(list(truth), rel=0.15)


def test_cost_is_the_curvature_times_the_variance_where_the_nudge_acts(
    normal_log, panel_of, quiet_plan
):
    frame = normal_log(6000, bend=1.0).assign(tested=lambda f: f.id % 2)
    panel = panel_of(frame, covariates=["x", "tested"])
    kernel = Shift(where="tested == 1", stages=[2])
    row = quiet_plan(panel, kernel, units=1000, noise=0.4, discount=0.9).iloc[0]
    truth = -(0.4**2) * 0.9 / 2
    assert 1.5 * truth < row.cost_low < truth < row.cost_high < 0.5 * truth
    assert row.total_cost == pytest.approx(1000 * row.cost)


def test_held_prices_get_noise_only_when_they_are_reset(normal_log, panel_of, quiet_plan):
    frame = normal_log(4000)
    held = (frame.week == 1) & (frame.id % 4 > 0)
    frame["price"] = frame.price.mask(held, frame.price.shift())
    frame["sales"] = np.random.default_rng(1).normal(frame.x - frame.price**2, 0.3)
    row = quiet_plan(panel_of(frame), Shift(changes_only=True), noise=0.3).iloc[0]
    truth = -2 * 0.3**2  # each week's price has one draw of noise in it, held or new
    assert 1.3 * truth < row.cost_low < truth < row.cost_high < 0.7 * truth


@pytest.mark.parametrize("policy", [None, Discrete(0.1)])
def test_a_lottery_fills_a_rare_level_that_has_its_own_variance(panel_of, quiet_plan, policy):
    rng = np.random.default_rng(0)
    (x, luck), sent = rng.standard_normal((2, 10_000)), rng.random(10_000) < 0.1
    frame = pd.DataFrame({"id": range(10_000), "week": 1, "x": x, "price": sent * 1})
    panel = panel_of(frame.assign(sales=x + 2 * sent + (1 + 2 * sent) * luck))
    designs = quiet_plan(panel, Jump(to=1), units=10_000, noise=[0, 0.25, 1], policy=policy)
    p = 0.1 + 0.4 * designs.noise
    variance = 9 * (1 - p) ** 2 / p + (1 - p) + 4 * p * (1 - p)
    assert list(designs.std_error) == pytest.approx(list(np.sqrt(variance / 10_000)), rel=CLOSE)
    assert designs.cost_low[1] < 0.25 * 0.4 * 2 < designs.cost_high[1]


def test_a_lottery_costs_less_than_in_proportion_when_actions_persist(panel_of, quiet_plan):
    def chances(share):
        found, p = [], 0.0
        for _ in range(4):
            found.append(p := (1 - share) * (0.1 + 0.8 * p) + share / 2)
        return np.sum(found)

    rng, taken, weeks = np.random.default_rng(0), np.zeros(4000), []
    for week in range(4):
        taken = (rng.random(4000) < 0.1 + 0.8 * taken) * 1
        weeks.append(pd.DataFrame({"id": range(4000), "week": week, "price": taken}))
    frame = pd.concat(weeks).assign(x=rng.standard_normal(16_000))
    frame["sales"] = rng.normal(frame.price, 0.2)
    row = quiet_plan(panel_of(frame), Jump(to=1), noise=0.25).iloc[0]
    first_order = 0.25 * (chances(1e-6) - chances(0)) / 1e-6
    assert row.cost_low < chances(0.25) - chances(0) < row.cost_high < first_order


def test_a_lottery_leaves_out_the_rare_tail_of_a_count(normal_log, panel_of, quiet_plan):
    frame = normal_log(3000, stages=1)
    frame["price"] = np.random.default_rng(0).poisson(1.0, 3000)
    designs = quiet_plan(panel_of(frame), Step(by=-1), noise=0.1)
    assert "drawn evenly from 0, 1, 2, 3, 4, afresh" in " ".join(designs.summary().split())


def test_censoring_widens_the_planned_error_as_it_does_the_study(normal_log, panel_of, quiet_plan):
    def censored(**world):
        frame = normal_log(4000, **world)
        stays = np.random.default_rng(1).random(8000) < expit(frame.x.shift())
        return panel_of(frame[(frame.week == 0) | stays], dropout="censored")

    study = dynmpe.estimate(censored(sd=np.hypot(0.5, 0.7), seed=1), folds=2, n_jobs=1)
    planned = quiet_plan(censored(), noise=0.7).std_error[0]
    assert planned == pytest.approx(study.std_error, rel=0.15)
    assert planned > 1.15 * two_stage_error(0.7, 4000)


def test_later_noise_counts_only_within_max_lag(normal_log, panel_of, quiet_plan):
    panel = panel_of(normal_log(stages=3, slope=3))
    planned = quiet_plan(panel, noise=0.7, max_lag=1).std_error[0]
    varies = 0.25 + 0.7**2
    variance = (2 * (2 + 2.5**2 + 9 * varies) + 1) / varies
    assert planned == pytest.approx(np.sqrt(variance / 3000), rel=CLOSE)


def test_a_pooled_study_is_counted_in_periods(normal_log, panel_of, quiet_plan):
    panel = panel_of(normal_log(400, stages=20, slope=3), pooled=True)
    designs = quiet_plan(panel, units=[20, 40], noise=[0, 0.7], max_lag=2)
    varies = 0.25 + designs.noise**2
    variance = (1 + 2 * (1 + 2.5**2 + 9 * varies)) / varies
    truth = np.sqrt(variance / 400 / (designs.units - 3))
    assert list(designs.std_error) == pytest.approx(list(truth), rel=0.2)
    assert designs.total_cost[3] == pytest.approx(400 * 40 * designs.cost[3])


def test_more_periods_do_not_average_out_differences_between_units(
    normal_log, panel_of, quiet_plan
):
    frame = normal_log(200, stages=40)
    frame["sales"] += np.where(frame.id % 2, 1, -1) * (frame.price - frame.usual)
    designs = quiet_plan(panel_of(frame, pooled=True), units=[40, 400], noise=0, max_lag=0)
    truth = np.sqrt(1 / 200 + 6 / 200 / (designs.units - 1))
    assert list(designs.std_error) == pytest.approx(list(truth), rel=0.15)
    with pytest.raises(dynmpe.OptionError, match="More periods may never do"):
        designs.cheapest(0.1)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(own=st.floats(0.01, 10), ratio=st.floats(0.01, 100))
def test_a_known_normal_policy_with_noise_is_a_wider_normal(own, ratio):
    wider = own * np.hypot(1, ratio)
    action = 1 + wider * np.linspace(-3, 3, 7)
    law = GaussianLaw(np.ones((7, 1)), np.full((7, 1), own))
    noise = Jitter(nudge=Shift(), probes=(0,), bounds=(-np.inf, np.inf))
    found = noise.widened(law, own * ratio).log_density(action)
    assert found == pytest.approx(stats.norm.logpdf(action, 1, wider), abs=0.01)
