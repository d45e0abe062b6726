import re
from collections import Counter

import numpy as np
import pytest

import dynmpe
from dynmpe import AssumptionWarning, Panel

UNITS = 4000


class Converging:
    """The true nuisances, with errors whose product is a bias of `scale / sqrt(rows)`."""

    def __init__(self, scale, waves=200):
        self.scale, self.waves, self.fits = scale, waves, Counter()

    def error(self, rows):
        size = np.sqrt(self.scale / np.sqrt(len(rows)))
        return lambda history: size * np.sqrt(2) * np.cos(self.waves * history["x1"])

    def fit_outcome(self, rows):
        self.fits[len(rows)] += 1
        error = self.error(rows)
        return lambda history, action: -action - error(history)

    def fit_weight(self, rows):
        error = self.error(rows)
        return lambda history, action: action - history["x1"] ** 2 + error(history)


@pytest.fixture(scope="module")
def panel():
    x, noise, luck = np.random.default_rng(0).normal(size=(3, UNITS, 1))
    action = x**2 + noise
    return Panel.from_arrays(covariates=x[..., None], actions=action, outcomes=luck - action)


def test_one_quarter_is_enough_where_the_models_hardly_change(panel):
    result = dynmpe.estimate(panel, learner=(learner := Converging(0.05)), n_jobs=1)
    assert learner.fits == {0.8 * UNITS: 5, 0.2 * UNITS: 1}
    assert "learner-bias" not in [finding.code for finding in result.findings]


def test_all_quarters_measure_a_bias_that_matters(panel):
    with pytest.warns(AssumptionWarning, match="probably biased") as caught:
        dynmpe.estimate(panel, learner=(learner := Converging(2.0)), n_jobs=1)
    move, error = re.search(r"move it by (\S+) \(± (\S+)\)", str(caught[0].message)).groups()
    assert float(move) == pytest.approx(2.0 / np.sqrt(0.8 * UNITS), abs=3 * float(error))
    assert learner.fits == {0.8 * UNITS: 5, 0.2 * UNITS: 5}


def test_one_quarter_is_enough_where_the_leftovers_show_the_same_bias(panel):
    with pytest.warns(AssumptionWarning, match="probably biased"):
        dynmpe.estimate(panel, learner=(learner := Converging(4.0, waves=2)), n_jobs=1)
    assert learner.fits == {0.8 * UNITS: 5, 0.2 * UNITS: 1}


def test_a_quarter_whose_fit_breaks_down_is_no_sign_of_bias(panel):
    class Fragile(Converging):
        def error(self, rows):
            return super().error(rows) if len(rows) < UNITS / 2 else lambda history: 0

    result = dynmpe.estimate(panel, learner=(learner := Fragile(100.0)), n_jobs=1)
    assert learner.fits == {0.8 * UNITS: 5, 0.2 * UNITS: 1}
    assert "learner-bias" not in [finding.code for finding in result.findings]


def test_a_large_log_s_first_quarter_is_not_taken_for_a_broken_one():
    """It scores only a fifth of the units, and is the noisier for that."""

    class Unsteady(Converging):
        def fit_weight(self, rows):
            steady, size = super().fit_weight(rows), 0.9 * (len(rows) < 10_000)
            return lambda history, a: steady(history, a) + size * np.sin(900 * history["x1"])

    x, noise, luck = np.random.default_rng(0).normal(size=(3, 24_000, 1))
    action = x**2 + noise
    panel = Panel.from_arrays(covariates=x[..., None], actions=action, outcomes=luck - action)
    with pytest.warns(AssumptionWarning, match="a quarter of the rows move it"):
        dynmpe.estimate(panel, learner=Unsteady(3.0), n_jobs=1)
