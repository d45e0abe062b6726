"""Faults that the log itself reveals are named, and their look-alikes are left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dynmpe
from dynmpe import DataError, Panel
from dynmpe.checks.convergence import signs_of_bias
from dynmpe.kernels import Jump, Shift
from dynmpe.policies import Discrete

pytestmark = pytest.mark.filterwarnings("ignore::dynmpe.AssumptionWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fit(x, a, y, kernel="shift", learner="linear", **layout):
    panel = Panel.from_arrays(x.reshape(*a.shape, -1), a, y, **layout)
    return dynmpe.estimate(panel, kernel, learner, n_jobs=1)


def codes(result):
    return [finding.code for finding in result.findings]


def production_model(rng, width):
    """Thirty random rules of three conditions each."""
    columns, cuts = rng.integers(width, size=(30, 3)), 0.6 * rng.normal(size=(30, 3))
    values = rng.normal(size=30)
    return lambda x: (x[..., columns] > cuts).all(axis=-1) @ values / 1.5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_model_that_sets_the_action_is_caught_and_its_score_cures_it(rng, sign):
    x, (noise, error) = rng.normal(size=(3000, 1, 8)), rng.normal(size=(2, 3000, 1))
    score = production_model(rng, 8)(x)
    a = score + 0.7 * noise
    y = a + sign * score + 0.7 * error
    blind = fit(x, a, y, learner="auto")
    assert sign * (blind.estimate - 1) > 3 * blind.std_error
    assert codes(blind) == ["learner-bias"]
    assert "biased, up or down" in blind.warnings[0]
    cured = fit(np.dstack([x, score]), a, y, learner="auto")
    assert cured.estimate == pytest.approx(1, abs=3 * cured.std_error)
    assert not cured.findings


def test_a_pattern_that_the_learner_never_starts_to_learn_is_caught(rng):
    x, (noise, error) = rng.normal(size=(3000, 2, 5)), rng.normal(size=(2, 3000, 2))
    score = np.sin(x.sum(axis=2))
    assert "both models missed" in fit(x, score + noise, score + error).warnings[-1]
    assert "learner-bias" not in codes(fit(x, score + noise, error))


def test_two_weak_signs_count_if_they_agree_and_chance_seldom_gives_them(rng):
    move, left = (0.8, 0.4), (0.2, 0.1)
    assert [size for size, _ in signs_of_bias(move, left, 1)] == [0.8]
    assert not signs_of_bias(move, None, 1)
    assert not signs_of_bias(None, left, 1)
    assert not signs_of_bias(move, (-0.2, 0.1), 1)
    chance = [
        signs_of_bias((0.4 * a, 0.4), (0.1 * b, 0.1), 1) for a, b in rng.normal(size=(5000, 2))
    ]
    assert np.mean([bool(signs) for signs in chance]) < 0.03


def test_many_linear_confounders_raise_no_alarm(rng):
    x, (noise, error) = rng.normal(size=(800, 1, 80)), rng.normal(size=(2, 800, 1))
    index = x @ rng.normal(size=80) / 9
    assert not fit(x, index + noise, 2 * index + noise + error, learner="auto").findings


@pytest.mark.parametrize("learner", ["auto", "linear", "sieve", "ridge"])
@pytest.mark.parametrize("binary", [False, True])
def test_an_action_set_for_a_whole_cluster(rng, learner, binary):
    from sklearn.linear_model import Ridge

    school = np.repeat(np.arange(40), 15)
    traits, (noise, shock) = rng.normal(size=(40, 2, 4))[school], rng.normal(size=(2, 40, 2))
    a = (noise[school] > 0) * 1.0 if binary else 0.5 * traits[..., 0] + noise[school]
    y = traits[..., 0] - a + 0.5 * shock[school] + rng.normal(size=a.shape)
    kernel = Jump(to=1) - Jump(to=0) if binary else Shift()
    result = fit(traits, a, y, kernel, Ridge() if learner == "ridge" else learner, cluster=school)
    assert result.estimate == pytest.approx(-2, abs=3 * result.std_error)
    assert result.std_error < (0.8 if learner == "auto" else 2)  # fixed bases suit 40 draws less


def test_a_wild_fit_is_never_silent(rng):
    class Wild:
        def fit_outcome(self, rows):
            return lambda history, action: 1e4 * action * history["x1"]

    assert "fit-failed" in codes(fit(*rng.normal(size=(3, 400, 2)), learner=Wild()))


def test_lasting_traits_are_told_from_a_policy_with_a_short_memory(rng):
    (x, noise, error), trait = rng.normal(size=(3, 800, 6)), rng.normal(size=(800, 1))
    assert "unit-traits" in codes(fit(x, trait + noise, trait + error))
    assert "unit-traits" not in codes(fit(x, noise.cumsum(axis=1), trait + error))


def test_a_whole_number_that_is_a_quantity_is_no_code(rng):
    (noise, error), age = (
        rng.normal(size=(2, 1500, 2)),
        rng.integers(20, 70, (1500, 1)).repeat(2, 1),
    )
    assert not fit(age, age / 20 + noise, age / 10 + error).findings


def test_a_rare_outcome_needs_events_at_the_target_level(rng):
    x, a = rng.normal(size=(3000, 1)), (rng.random((3000, 1)) < 0.03) * 1.0
    assert "rare-outcome" in codes(fit(x, a, (rng.random(a.shape) < 0.02) * 1.0, Jump(to=1)))
    a = (rng.random(a.shape) < 0.5) * 1.0
    assert not fit(x, a, (rng.random(a.shape) < 0.05) * 1.0, Jump(to=1)).findings


def interpolated(y):
    y[:, 1] = (y[:, 0] + y[:, 2]) / 2
    return y


def with_a_typo(y):
    y = y[:, :1].repeat(y.shape[1], axis=1)
    y[3, 2] += 1
    return y


@pytest.mark.parametrize(
    ("code", "transform"),
    [
        ("running-total", lambda y: np.exp(y).cumsum(axis=1)),
        ("running-total", lambda y: y.cumsum(axis=1)),
        ("flag-carried-forward", lambda y: np.maximum.accumulate(y > 1.5, axis=1) * 1.0),
        ("outcome-repeated", with_a_typo),
        ("outcome-uses-future", lambda y: y - y.mean(axis=1, keepdims=True)),
        ("outcome-uses-future", lambda y: np.exp(y) / np.exp(y).max(axis=1, keepdims=True)),
        ("outcome-uses-future", interpolated),
        (None, lambda y: (y > 1) * 1.0),
        (None, lambda y: y + 0.3 * np.arange(5) + 3 * y[:, :1]),
    ],
)
def test_outcomes_that_are_not_one_period_s_own(rng, code, transform):
    x, a, error = rng.normal(size=(3, 400, 5))
    found = set(codes(fit(x, a, transform(0.3 * a + error)))) - {"concentrated-variance"}
    assert code in found if code else not found


def test_a_small_price_test_on_a_wide_catalogue_is_answered(rng):
    listed, (noise, error) = rng.normal(size=(3000, 1)).repeat(2, 1), rng.normal(size=(2, 3000, 2))
    a = listed + 0.02 * noise
    result = fit(listed, a, 3 * listed - 2 * a + 0.05 * error, learner="auto")
    assert result.estimate == pytest.approx(-4, abs=3 * result.std_error)
    assert not result.findings


def test_prices_in_cents_are_no_atom_however_many_stages_are_tested(rng):
    x, a, y = rng.normal(size=(3, 60, 19))
    assert not fit(x, (5 + 0.2 * a).round(2), y).findings


def test_every_bad_stage_is_named_at_once(rng):
    x, a, y = rng.normal(size=(3, 400, 7))
    with pytest.raises(DataError, match=r"stages 2, 4 to 6\b.*stages=\[1, 3, 7\]"):
        fit(x, (a > 0) * np.array([1.0, 0, 1, 0, 0, 0, 1]), y, Jump(to=1))


def test_a_known_policy_need_hold_only_where_the_kernel_acts(rng):
    free, x = rng.random(3000) < 0.7, rng.normal(size=3000)
    treated = free & (rng.random(3000) < expit(x))
    log = pd.DataFrame({"free": free * 1, "x": x, "p": expit(x), "a": treated * 1})
    log = log.assign(id=log.index, y=x + treated + rng.normal(size=3000))
    panel = Panel.from_long(log, unit="id", action="a", outcome="y", covariates=["x", "free"])
    options = {"learner": "linear", "policy": Discrete("p")}
    assert not dynmpe.estimate(panel, Jump(to=1, where="free == 1"), **options).findings
    with pytest.raises(DataError, match="never 1 where 'free' is 0"):
        dynmpe.estimate(panel, Jump(to=1), **options)


def test_a_last_visit_without_an_action_is_named(rng):
    x, a, y = rng.normal(size=(3, 100, 3))
    a[:, -1] = np.nan
    with pytest.raises(DataError, match="last row of every unit"):
        fit(x, a, y)


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_advised_at_a_hard_edge_hold_every_logged_action(seed):
    rng = np.random.default_rng(seed)
    a, (x, error) = rng.uniform(2, 3, (8000, 1)), rng.normal(size=(2, 8000, 1))
    (finding,) = (each for each in fit(x, a, a + error).findings if each.code == "hard-edge")
    low, high = finding.advice[0]["bounds"]
    assert low is None or 1.99 < low <= a.min()
    assert high is None or a.max() <= high < 3.01
