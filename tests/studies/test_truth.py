import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import dynmpe
from dynmpe import true_effect
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.simulators import HiddenRegime, MessyPanel, ReferencePricing, Stress


def normal(units, rng):
    return rng.standard_normal(units)


def assert_close(truth, value, rounding=1e-9):
    assert abs(truth.estimate - value) <= 4 * truth.std_error + rounding


@pytest.mark.parametrize(
    ("world", "units", "value", "rounding"),
    [
        (HiddenRegime(horizon=2, covariates=5), 300_000, 2.957, 0.0005),
        (HiddenRegime(horizon=10, covariates=5), 100_000, 24.86, 0.005),
        (ReferencePricing(), 500_000, -3.84, 0.005),
    ],
)
def test_the_papers_designs_have_their_known_effects(world, units, value, rounding):
    truth = true_effect(world, discount=0.99, units=units)
    assert_close(truth, value, rounding)
    assert truth.std_error < 0.01 * abs(value)


@settings(derandomize=True, max_examples=5, deadline=None)
@given(power=st.integers(-6, 6), discount=st.floats(0.1, 1))
def test_closed_forms_hold_at_any_scale(bowl, power, discount):
    scale, stages = 10.0**power, 1 + discount
    for kernel, value in [
        (Shift(), 2 / scale),
        (Shift(relative=True), 3.0),
        (Diffusion(), 0.5 / scale**2),
        (Shift(scale) - 3 * Diffusion(scale**2), 0.5),
    ]:
        truth = true_effect(bowl(scale=scale), kernel, discount, units=10_000)
        assert_close(truth, stages * value, rounding=0)
        assert truth.std_error < 0.08 * stages * value


def test_mirrored_noise_makes_a_diffusion_precise(bowl):
    # Unpaired, the first-order term alone would leave an error of about 0.2.
    assert true_effect(bowl(), Diffusion(), units=10_000).std_error < 0.015


def test_jumps_and_their_difference(one_stage):
    world = one_stage(
        lambda units, rng: rng.random(units) < 0.3, lambda a, rng: 2 * a, levels=("off", "on")
    )
    assert_close(true_effect(world, Jump(to="on"), units=200_000), 1.4)
    assert_close(true_effect(world, Jump(to="on") - Jump(to="off"), units=200_000), 2.0)


def test_a_shift_of_a_clipped_action_counts_only_the_interior(one_stage):
    world = one_stage(lambda units, rng: normal(units, rng).clip(0, None), lambda a, rng: a)
    assert_close(true_effect(world, Shift(bounds=(0, None)), size=0.1, units=10**6), norm.sf(0))


def test_vector_actions(one_stage):
    world = one_stage(
        lambda units, rng: rng.normal(1, [1, 100], (units, 2)),
        lambda a, rng: a[:, 0] * a[:, 1],
        action=("price", "ads"),
    )
    assert_close(true_effect(world, Diffusion(((1, 50), (50, 10_000))), units=20_000), 50)


def test_weights_give_the_populations_effect():
    # With one stage the slope is 0.75, plus 1 for a quarter of the population.
    assert_close(true_effect(MessyPanel(horizon=1, weights=True), units=50_000), 1.0)


def test_the_standard_error_respects_clusters():
    truth = true_effect(MessyPanel(horizon=1, clusters=True), units=50_000)
    assert truth.std_error == pytest.approx(np.sqrt((0.25 * 0.75 + 20 * 0.4**2) / 50_000), rel=0.06)


def test_the_seed_fixes_the_result(bowl):
    first, again, other = (true_effect(bowl(), units=100, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_memory_does_not_grow_with_units(bowl):
    def peak(units):
        tracemalloc.start()
        true_effect(bowl(horizon=1), units=units)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(400_000) < 1.2 * peak(40_000)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"respond": lambda a, rng: a * np.nan}, "NaN or infinity for 'outcome' at stage 1"),
        ({"respond": lambda a, rng: a[:3]}, "has shape"),
        ({"respond": lambda a, rng: 1 / 0}, "ZeroDivisionError"),
        ({"finish": lambda log, units: [log]}, "returned list"),
        ({"finish": lambda log, units: setattr(log, "weight", np.zeros(units))}, "weight"),
        ({"finish": lambda log, units: setattr(log, "cluster", np.zeros(3))}, "cluster of shape"),
        ({"levels": (0, 1)}, "outside its levels"),
    ],
)
def test_a_faulty_simulator_is_named(one_stage, parts, message):
    world = one_stage(**{"draw": normal, "respond": lambda a, rng: a, **parts})
    for use in (true_effect, lambda world: dynmpe.simulate(world, 50)):
        with pytest.raises(dynmpe.PluginError, match=f"OneStage.*{message}"):
            use(world)


def test_an_ignored_nudge_is_an_error_and_not_an_effect_of_zero(bowl):
    class Deaf(bowl):
        def simulate(self, units, rng, nudge=None):
            return super().simulate(units, rng)

    with pytest.raises(dynmpe.PluginError, match=r"Deaf.*never applied the nudge"):
        true_effect(Deaf())


def test_a_shift_of_a_discrete_action_is_refused():
    with pytest.raises(dynmpe.DataError, match="needs a Jump"):
        true_effect(Stress(action="levels"), Shift())


@pytest.mark.parametrize("option", [{"discount": 1.5}, {"size": 0}, {"units": 1e3}, {"seed": -1}])
def test_bad_options_are_named(option):
    with pytest.raises(dynmpe.OptionError, match=next(iter(option))):
        true_effect("regime", **option)


def test_a_panel_too_large_for_any_memory_is_refused_before_it_is_drawn():
    with pytest.raises(dynmpe.OptionError, match="which is 28,571,428 units"):
        dynmpe.simulate("regime", 10**9)


def test_a_wavy_response_beside_a_step_is_not_smoothed_over(one_stage):
    # The step makes a small size noisier, and the wave makes a large one wrong.
    def two_modes(units, rng):
        return rng.choice([0, 2 * np.pi], units) + 0.3 * normal(units, rng)

    world = one_stage(two_modes, lambda a, rng: np.sin(a) + 0.05 * (a > 0))
    assert_close(true_effect(world), np.exp(-(0.3**2) / 2) + 0.025 * norm.pdf(0, scale=0.3))
