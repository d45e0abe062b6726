import pytest
from dynmpe_dosing import Dosing
from scipy.stats import beta

import dynmpe
from dynmpe.kernels import Shift
from dynmpe.testing import check_simulator


@pytest.mark.parametrize("world", ["dosing", Dosing(tablets=True), Dosing(dropout=True)])
def test_conformance(world):
    assert "follows_its_policy" in check_simulator(world)


def test_side_effects_alone_have_their_closed_form():
    # The cost is (1.5 dose / weight)^2, and the mean dose is 0.65 weight.
    expected = -2 * 1.5**2 * 0.65 * beta(2, 2, 55, 45).expect(lambda weight: 1 / weight)
    truth = dynmpe.true_effect(Dosing(horizon=1, max_relief=0, titration=0), units=20_000)
    assert abs(truth.estimate - expected) < 4 * truth.std_error


def test_tolerance_turns_a_gain_now_into_a_loss():
    def first_dose(**options):
        return dynmpe.true_effect(Dosing(**options), Shift(stages=1), units=5000).estimate

    assert first_dose() < 0 < min(first_dose(horizon=1), first_dose(tolerance_gain=0))


def test_dropout_hides_patients_and_leaves_the_effect():
    assert dynmpe.simulate(Dosing(dropout=True), 500).dropout == "censored"
    followed, lost = (
        dynmpe.true_effect(Dosing(dropout=dropout), units=500, size=0.1)
        for dropout in (False, True)
    )
    assert followed == lost
