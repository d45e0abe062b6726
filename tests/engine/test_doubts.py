"""Guards that need the fit, and the options of `estimate`."""

import numpy as np
import pytest
from scipy.special import expit

import dynmpe
from dynmpe import AssumptionWarning, DataError, OptionError
from dynmpe.kernels import Jump
from dynmpe.policies import Discrete, Gaussian


def test_diagnostics_match_their_closed_forms(toy):
    table = dynmpe.estimate(toy.panel(toy.draw(4000, stages=1))).diagnostics
    # H is standard normal, and the outcome's variance is 4 of which 1 is noise.
    expected = {"units": 4000, "weight_rms": 1, "riesz_loss": -1, "weight_p99": 2.58}
    for name, value in {**expected, "outcome_r2": 0.75}.items():
        assert table.loc[1, name] == pytest.approx(value, rel=0.08)
    assert table.loc[1, "balance_z"] < 4


@pytest.mark.parametrize(
    ("noise", "outcome"),
    [(0.04, pytest.warns(AssumptionWarning, match="determines")), (0, pytest.raises(DataError))],
)
def test_an_action_that_a_nonlinear_rule_determines(toy, noise, outcome):
    data = toy.draw(2000, stages=1)
    data.a = np.abs(data.x - 1) - (data.x > 1.5) + noise * (data.a - data.x)
    with outcome:
        dynmpe.estimate(toy.panel(data))


@pytest.mark.parametrize("policy", [lambda x: Gaussian(x + 0.3, 1), lambda x: Gaussian(x, 1.4)])
def test_a_policy_that_the_data_contradict(toy, policy):
    data = toy.draw(1500)
    with pytest.warns(AssumptionWarning, match="contradict policy="):
        dynmpe.estimate(toy.panel(data), learner="linear", policy=policy(data.x))


def binary(toy, chance):
    data = toy.draw(4000, stages=1)
    data.chance = chance(data.x)
    data.a = np.random.default_rng(1).random(data.x.shape) < data.chance
    return data


def test_extreme_weights(toy):
    data = binary(toy, lambda x: 0.004 + 0.5 * expit(3 * (x - 2)))
    with pytest.warns(AssumptionWarning) as caught:
        dynmpe.estimate(toy.panel(data), Jump(to=1), policy=Discrete(data.chance))
    assert any("Extreme weights" in str(warning.message) for warning in caught)


def test_a_policy_that_rules_out_the_target_or_the_logged_action(toy):
    data = binary(toy, lambda x: 0.5 * (np.arange(len(x))[:, None] % 10 > 0))
    with pytest.raises(DataError, match=r"probability 0.*where="):
        dynmpe.estimate(toy.panel(data), Jump(to=1), policy=Discrete(data.chance))
    with pytest.raises(DataError, match="logged actions have probability 0"):
        dynmpe.estimate(toy.panel(data), Jump(to=0), policy=Discrete(np.roll(data.chance, 1)))


def test_a_few_units_that_carry_the_variance_are_named(toy):
    data = toy.draw(1000)
    data.y[17, 2] = 5000
    with pytest.warns(AssumptionWarning) as caught:
        dynmpe.estimate(toy.panel(data), learner="linear")
    assert any("of the variance (units 17" in str(warning.message) for warning in caught)


def test_few_clusters(toy):
    data = toy.draw()
    with pytest.raises(DataError, match="4 clusters, fewer than the 5 folds"):
        dynmpe.estimate(toy.panel(data, cluster=np.arange(600) % 4))
    with pytest.warns(AssumptionWarning, match="only 12 clusters"):
        result = dynmpe.estimate(toy.panel(data, cluster=np.arange(600) % 12))
    assert np.ptp(result.conf_int()) > 2 * 2.15 * result.std_error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 0}, "discount"),
        ({"discount": float("nan")}, "discount"),
        ({"folds": 1}, "folds"),
        ({"repeats": 0}, "repeats"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"history": "all"}, "history"),
        ({"kernel": "shfit"}, "Known kernels: .*shift"),
        ({"learner": "best"}, "Known learners: .*auto"),
        ({"policy": 0.5}, "policy= must be"),
        ({"policy": Gaussian(0, 1), "weight_learner": "linear"}, "drop either"),
    ],
)
def test_bad_options_are_named(toy, options, message):
    with pytest.raises(OptionError, match=message):
        dynmpe.estimate(toy.panel(toy.draw(100)), **options)
