"""The effect per unit of action, against the closed forms of worlds whose action lingers."""

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe import Kernel
from dynmpe.kernels import Diffusion, Jump, Shift, Step

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")
LASTING = np.array([-2, -1.2, -1.2, -1.2])


def world(choose, units=60, weeks=60, seed=0):
    """`choose(last, x, rng)` sets the action, which costs 2 now and gives back 0.8 a week later."""
    rng, rows = np.random.default_rng(seed), []
    a, keen = np.zeros(units), np.arange(units) % 2
    for week in range(weeks):
        x, last = rng.normal(size=units), a
        a = choose(last, x, rng) * 1.0
        y = 20 + x - 2 * a + 0.8 * last + 0.3 * rng.normal(size=units)
        rows.append(pd.DataFrame({"unit": range(units), "week": week, "x": x, "a": a, "y": y}))
    return pd.concat(rows).assign(keen=np.tile(keen, weeks))


def fit(log, kernel="shift", roles=(), **options):
    roles = {"action": "a", "covariates": ["x", "keen"], "pooled": True} | dict(roles)
    panel = dynmpe.Panel.from_long(log, unit="unit", time="week", outcome="y", **roles)
    usual = {"n_jobs": 1, "folds": 2} | ({"max_lag": 3} if roles["pooled"] else {})
    return dynmpe.estimate(panel, kernel, **usual | options)


def assert_covers(rows, truth, within):
    assert (abs(rows.estimate - truth) < 3 * rows.std_error).all(), rows
    assert (rows.std_error < within).all(), rows


def lingering(last, x, rng):
    return 0.9 * last + 0.2 * x + 0.5 * rng.normal(size=len(x))


def held(last, x, rng):
    return np.where(rng.random(len(x)) < 0.3, 5 + 0.2 * x + rng.normal(size=len(x)), last)


def habit(last, x, rng):
    return rng.random(len(x)) < 0.25 + 0.4 * last + 0.1 * np.tanh(x)


def visits(last, x, rng):
    return rng.poisson(1 + 0.4 * last + 0.3 * np.tanh(x))


class Lift(Kernel):
    def drift(self, history, action):
        return 1 + 0.5 * np.tanh(history["x"])


@pytest.mark.parametrize(
    ("choose", "kernel", "sign"),
    [
        (lingering, Shift(), 1),
        (lingering, Lift(), 1),
        (held, Shift(-1, changes_only=True), 1),
        (habit, Jump(to=1), 1),
        (habit, Jump(to=0), -1),
        (habit, Step(-1), 1),
        (visits, Step(), 1),
    ],
)
def test_the_path_is_that_of_an_action_kept_higher(choose, kernel, sign):
    rows = fit(world(choose), kernel, discount=0.7).per_action()
    assert list(rows.columns) == ["estimate", "std_error", "conf_low", "conf_high"]
    assert list(rows.index) == [0, 1, 2, 3]
    assert_covers(rows, sign * LASTING, 0.12)


def test_an_action_that_lingers_is_no_reason_for_a_warning():
    result = fit(world(lingering))
    assert result.estimate == pytest.approx(-2 - (0.9 ** np.arange(3)).sum(), abs=0.4)
    assert result.findings == ()


@pytest.mark.parametrize("max_lag", [None, 1])
def test_a_staged_panel_divides_the_totals(max_lag):
    log = world(lingering, units=1500, weeks=3)
    result = fit(log, roles={"pooled": False}, discount=0.8, max_lag=max_lag, learner="linear")
    stage, lag = np.nonzero(np.add.outer(range(3), range(3)) < 3)
    weights = 0.8 ** (stage + lag) * (lag <= (max_lag or 2))
    outcome = np.array([-2, -1.0, -0.9])[lag]
    assert len(result.per_action()) == 1
    assert_covers(result.per_action(), weights @ outcome / (weights @ 0.9**lag), 0.03)


def test_censoring_leaves_it_as_it_is():
    log = world(lambda *given: 3 + lingering(*given), units=2500, weeks=2)
    lost = (log.a - 3 + np.random.default_rng(1).normal(size=len(log)) > 0.7)[log.week == 0]
    log = log[(log.week == 0) | ~log.unit.isin(lost.index[lost])]
    result = fit(log, roles={"pooled": False, "dropout": "censored"}, learner="linear")
    assert_covers(result.per_action(), (-2 * 2 - 1.0) / 2.9, 0.05)


def test_a_vector_is_measured_on_the_coordinate_that_is_nudged():
    log = world(lingering).assign(other=np.random.default_rng(2).normal(size=3600))
    roles = {"action": ["other", "a"]}
    assert_covers(fit(log, Shift((0, 2)), roles, learner="linear").per_action(), LASTING, 0.1)
    with pytest.raises(dynmpe.DataError, match="several actions"):
        fit(log, Shift((1, 1)), roles, learner="linear").per_action()


def test_noise_has_no_such_figure():
    with pytest.raises(dynmpe.DataError, match="leaves the mean action as it is"):
        fit(world(lingering, weeks=20), Diffusion(), learner="linear").per_action()


def test_a_response_that_may_be_zero_leaves_no_bounds():
    log = world(lambda last, x, rng: -2 * last + rng.normal(size=len(x)), units=300, weeks=2)
    with pytest.warns(dynmpe.AssumptionWarning, match="may be zero"):
        row = fit(log, roles={"pooled": False}, learner="linear").per_action().iloc[0]
    assert (row.conf_low, row.conf_high) == (-np.inf, np.inf)


def test_by_group_and_after_saving(tmp_path):
    log = world(lingering, units=80).eval("y = y - a * keen")
    fit(log).save(tmp_path / "result")
    rows = dynmpe.load(tmp_path / "result").per_action(by="keen")
    assert list(rows.index) == [(keen, lag) for keen in (0, 1) for lag in range(4)]
    assert_covers(rows, np.r_[LASTING, LASTING - 1], 0.25)


def test_the_interval_holds_where_the_action_swings():
    """A response of -0.8 at the next lag makes the solve amplify noise."""

    def swinging(last, x, rng):
        return -0.8 * last + 0.3 * rng.normal(size=len(x))

    logs = (world(swinging, units=25, weeks=30, seed=seed) for seed in range(30))
    rows = pd.DataFrame(
        [fit(log, learner="linear", history=2).per_action().iloc[-1] for log in logs]
    )
    assert 0.7 < np.sqrt(np.mean((rows.estimate + 1.2) ** 2)) / rows.std_error.mean() < 1.3
