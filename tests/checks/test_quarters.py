import re
from collections import Counter

import numpy as np
import pytest

import dynmpe
from dynmpe import AssumptionWarning, Panel

UNITS = 4000


class Converging:
    """The true nuisances, with errors whose product is a bias of `scale / sqrt(rows)`."""

    def __init__(self, scale):
        self.scale, self.fits = scale, Counter()

    def error(self, rows):
        size = np.sqrt(self.scale / np.sqrt(len(rows)))
        return lambda history: size * np.sqrt(2) * np.cos(200 * history["x1"])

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


@pytest.mark.parametrize(("scale", "quarters"), [(1.05, 5), (4.0, 1)])
def test_a_bias_that_matters_takes_as_many_quarters_as_make_it_plain(panel, scale, quarters):
    with pytest.warns(AssumptionWarning, match="probably biased") as caught:
        dynmpe.estimate(panel, learner=(learner := Converging(scale)), n_jobs=1)
    move, error = re.search(r"move it by (\S+) \(± (\S+)\)", str(caught[0].message)).groups()
    assert float(move) == pytest.approx(scale / np.sqrt(0.8 * UNITS), abs=3 * float(error))
    assert learner.fits == {0.8 * UNITS: 5, 0.2 * UNITS: quarters}
