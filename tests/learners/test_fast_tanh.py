import numpy as np
import pytest

from dynmpe.learners.fast_tanh import fast_tanh


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_follows_tanh_and_leaves_its_input(dtype):
    x = np.r_[-1e6, np.linspace(-30, 30, 6001), 1e6].astype(dtype)
    before, values = x.copy(), fast_tanh(x)
    assert values.dtype == dtype
    assert np.abs(values - np.tanh(x)).max() < 0.004
    np.testing.assert_array_equal(x, before)
