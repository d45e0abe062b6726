"""With one period the estimand is one that DoubleML also estimates, by an efficient score.

Two efficient estimators on the same data share their leading term, so they differ by much less
than a standard error: by what their nuisance errors and fold splits leave. With errors of about
a sixth of the noise in each nuisance that is a fifth of a standard error or so, hence a tolerance
of half of one. An unrelated estimate would differ by 1.4 standard errors. Both standard errors
estimate the same bound, with a relative sampling error of 2 to 3%, hence a tolerance of 7%.
"""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import dynmpe
from dynmpe.kernels import Jump, Shift

doubleml = pytest.importorskip("doubleml")

UNITS = 5000
ESTIMATE_TOLERANCE = 0.5  # standard errors
ERROR_TOLERANCE = 0.07


def additive(model):
    """Flexible enough for these worlds, so that DoubleML is itself efficient."""
    return make_pipeline(SplineTransformer(n_knots=5, knots="quantile", include_bias=False), model)


def assert_agree(reference, x, action, outcome, kernel):
    reference.set_sample_splitting(list(KFold(5, shuffle=True, random_state=0).split(x)))
    reference.fit()
    panel = dynmpe.Panel.from_arrays(x[:, None], action[:, None], outcome[:, None])
    result = dynmpe.estimate(panel, kernel=kernel, n_jobs=1)
    error = reference.se[0]
    assert result.estimate == pytest.approx(reference.coef[0], abs=ESTIMATE_TOLERANCE * error)
    assert result.std_error == pytest.approx(error, rel=ERROR_TOLERANCE)


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_is_the_partially_linear_coefficient(seed):
    # Normal, homoskedastic noise in the action makes the two efficiency bounds equal.
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (UNITS, 3))
    action = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] + rng.standard_normal(UNITS)
    outcome = 0.8 * action + 2 * np.tanh(x[:, 0]) + x[:, 1] ** 2 + rng.standard_normal(UNITS)
    data = doubleml.DoubleMLData.from_arrays(x, outcome, action)
    models = additive(LinearRegression()), additive(LinearRegression())
    reference = doubleml.DoubleMLPLR(data, *models, draw_sample_splitting=False)
    assert_agree(reference, x, action, outcome, Shift())


@pytest.mark.parametrize("seed", range(3))
def test_a_difference_of_jumps_is_the_average_treatment_effect(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (UNITS, 3))
    action = 1.0 * (rng.random(UNITS) < expit(0.7 * np.sin(1.5 * x[:, 0]) + 0.3 * x[:, 1]))
    outcome = action * (1 + 0.5 * x[:, 2]) + 2 * np.tanh(x[:, 0]) + rng.standard_normal(UNITS)
    data = doubleml.DoubleMLData.from_arrays(x, outcome, action)
    models = additive(LinearRegression()), additive(LogisticRegression())
    reference = doubleml.DoubleMLIRM(data, *models, score="ATE", draw_sample_splitting=False)
    assert_agree(reference, x, action, outcome, Jump(to=1) - Jump(to=0))
