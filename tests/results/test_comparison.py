import warnings

import numpy as np
import pytest
from scipy import stats

from dynmpe import AssumptionWarning, DataError


@pytest.fixture
def pair(rng):
    return rng.multivariate_normal([1, 2], [[1, 0.8], [0.8, 1]], 60).T


def test_a_difference_is_a_paired_test(make, pair):
    difference, paired = make(pair[0]) - make(pair[1]), stats.ttest_rel(*pair)
    assert difference.conf_int() == pytest.approx(tuple(paired.confidence_interval()))
    assert difference.p_value == pytest.approx(paired.pvalue, rel=1e-6, abs=0)
    assert f"{difference.estimate:.3f}"[:-1] in repr(difference)


def test_sums_and_multiples(make, pair):
    a, b = map(make, pair)
    combined = (np.float64(2) * a + -b) / 4
    assert combined.conf_int() == pytest.approx(make((2 * pair[0] - pair[1]) / 4).conf_int())
    with pytest.raises(TypeError):
        a * b


def test_a_result_against_itself_is_exact(result):
    assert (result - result).conf_int() == (0, 0)
    assert (result - result).p_value == 1
    assert (result / result).conf_int() == (1, 1)
    with pytest.raises(DataError, match="exactly zero"):
        result / (result - result)


@pytest.mark.parametrize("sign", [1, -1])
def test_ratio_limits_are_where_the_test_just_rejects(make, pair, sign):
    top, bottom = pair[0], sign * pair[1]
    ratio = make(top) / make(bottom)
    for limit in ratio.conf_int(0.9):
        assert stats.ttest_1samp(top - limit * bottom, 0).pvalue == pytest.approx(0.1)
    gradient = np.array([1, -ratio.estimate]) / bottom.mean()
    assert ratio.std_error**2 == pytest.approx(gradient @ np.cov(top, bottom) @ gradient / 60)
    assert tuple(ratio.tidy(0.9).iloc[0][["conf_low", "conf_high"]]) == ratio.conf_int(0.9)


def test_a_weak_denominator_warns_and_is_unbounded(make, pair):
    with pytest.warns(AssumptionWarning, match="not clearly different from zero"):
        ratio = make(pair[0]) / make(pair[1] - pair[1].mean() + 0.01)
    assert ratio.conf_int() == (-np.inf, np.inf)
    assert "unbounded" in repr(ratio)


def test_ratio_covers_with_a_marginal_denominator(make, rng):
    covered = []
    for _ in range(500):
        top, bottom = rng.normal([[3], [0.2]], 1, (2, 100))
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            low, high = (make(top) / make(bottom)).conf_int()
        covered.append(low < 15 < high)
    assert np.mean(covered) > 0.93


def test_other_panels_are_refused(make, pair):
    a, b = make(pair[0]), make(pair[1], fingerprint="another")
    for compare in (lambda: a - b, lambda: a / b, lambda: a + 2 * b):
        with pytest.raises(DataError, match="different panels"):
            compare()
