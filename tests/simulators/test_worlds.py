from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dynmpe
from dynmpe.kernels import Shift
from dynmpe.simulators import HiddenRegime, MessyPanel, ReferencePricing, Stress


def choices(option):
    return get_args(Stress.model_fields[option].annotation)


def draw(world, units=20_000):
    return dynmpe.simulate(world, units).trajectories


@pytest.mark.parametrize("world", [HiddenRegime, ReferencePricing, Stress, MessyPanel])
def test_every_option_is_described_and_changes_the_world(world):
    def contents(**options):
        base = {"clusters": True} if world is MessyPanel else {}
        data = draw(world(**{**base, **options}), 300)
        return np.concatenate([a.ravel() for a in (data.covariates, data.actions, data.outcomes)])

    others = {"confounding": "rules", "action": "heavy", "response": "wavy", "season_mix": (1, 1)}
    others |= {"min_price": 4.9, "max_price": 5.5, "price_margin": 4.4, "clusters": False}
    for name, field in world.model_fields.items():
        default = field.default
        if name not in others:
            others[name] = 0.8 * default if isinstance(default, float) else default + 1
        assert field.description
        assert not np.array_equal(contents(**{name: others[name]}), contents()), name


def test_impossible_options_are_named():
    with pytest.raises(dynmpe.OptionError, match="max_price must exceed"):
        ReferencePricing(min_price=5, max_price=5.5)
    with pytest.raises(dynmpe.OptionError, match=r"'confounding'.*'thresholds'"):
        Stress(confounding="steps")


def linear_miss(world):
    """How far least squares on the whole history misses the last action's linear effect."""
    data = draw(world, 10_000)
    past = (data.covariates, data.actions[:-1], data.outcomes[:-1], np.ones(data.units))
    columns = np.vstack([data.actions[-1], *(part.reshape(-1, data.units) for part in past)])
    slope = np.linalg.lstsq(columns.T, data.outcomes[-1])[0][0]
    return abs(slope - dynmpe.true_effect(world, Shift(stages=4), units=10, size=0.1).estimate)


@pytest.mark.parametrize("confounding", choices("confounding"))
@pytest.mark.parametrize("variant", [0, 1])
def test_every_nonlinear_confounder_defeats_a_linear_model(confounding, variant):
    miss = linear_miss(Stress(confounding=confounding, response="linear", variant=variant))
    assert miss < 0.06 if confounding == "linear" else miss > 0.25  # its standard error is 0.015


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    st.builds(
        Stress,
        **{name: st.sampled_from(choices(name)) for name in ("confounding", "action", "response")},
        irrelevant=st.integers(0, 7),
        scales=st.booleans(),
        horizon=st.integers(1, 7),
        variant=st.integers(0, 10**9),
    )
)
def test_any_stress_world_has_varied_columns_and_tame_outcomes(world):
    data = draw(world, 500)
    assert data.covariates.shape == (world.horizon, 5 + world.irrelevant, 500)
    assert (data.covariates.std(axis=-1) > 0).all()
    assert 1 < data.outcomes.std() < 8


@pytest.mark.parametrize("action", ["binary", "levels"])
def test_discrete_actions_overlap_however_strong_the_confounding(action):
    log = Stress(action=action, strength=10).simulate(5000, np.random.default_rng(0))
    assert 0.05 < log.policy.probabilities.min() < log.policy.probabilities.max() < 0.95


def test_wild_scales_span_orders_of_magnitude_and_include_a_binary_column():
    columns = draw(Stress(scales=True, irrelevant=5), 500).covariates[0]
    assert columns.std(axis=1).max() > 1e4 * columns.std(axis=1).min()
    assert sum(set(column) == {0, 1} for column in columns) == 2


def test_carry_over_is_the_only_path_to_later_stages_apart_from_inertia():
    def later_change(world):
        runs = [
            world.simulate(200, np.random.default_rng(0), nudge).trajectories()
            for nudge in (None, lambda history, action: action + (history.stage == 1))
        ]
        return np.abs(runs[0].covariates - runs[1].covariates).max()

    assert later_change(Stress(carry_over=0)) == 0 < later_change(Stress())


def test_messy_is_clean_by_default_and_each_option_shows_in_the_panel():
    assert dynmpe.simulate("messy", 200).dropout is None
    assert draw(MessyPanel(), 200).clusters is None
    assert dynmpe.simulate(MessyPanel(churn=True), 200).dropout == "ended"
    assert dynmpe.simulate(MessyPanel(censoring=True), 200).dropout == "censored"
    assert draw(MessyPanel(clusters=True, cluster_size=8), 200).clusters.max() == 24


def exact_weight_scores(data):
    """The score with the true weights and no outcome model, for each unit."""
    last = np.concatenate([np.zeros((1, data.units)), data.actions[:-1, 0]])
    noise = data.actions[:, 0] - 0.4 * data.covariates[:, 0] - 0.2 * last
    returns = np.cumsum(data.outcomes[::-1], axis=0)[::-1]
    return (noise * (returns - returns.mean(axis=1, keepdims=True))).sum(axis=0)


@pytest.fixture(scope="module")
def clean_truth():
    return dynmpe.true_effect("messy", units=100_000).estimate


def test_dropping_censored_units_is_biased(clean_truth):
    data = draw(MessyPanel(censoring=True), 100_000)
    complete = exact_weight_scores(data.take(np.flatnonzero(~data.censored)))
    assert abs(complete.mean() - clean_truth) > 0.1 * clean_truth


def test_ignoring_weights_is_biased_and_using_them_is_not(clean_truth):
    data = draw(MessyPanel(weights=True), 100_000)
    scores = exact_weight_scores(data)
    error = (scores * data.weights).std() / np.sqrt(data.units)
    assert abs(np.average(scores, weights=data.weights) - clean_truth) < 4 * error
    assert scores.mean() > 1.15 * clean_truth


def test_clusters_inflate_the_variance_but_confound_nothing(clean_truth):
    data = draw(MessyPanel(clusters=True), 100_000)
    scores = exact_weight_scores(data)
    means = np.bincount(data.clusters, scores) / 20
    assert 20 * means.var() > 2 * scores.var()
    assert abs(means.mean() - clean_truth) < 4 * means.std() / np.sqrt(len(means))


def test_segments_have_effects_of_opposite_sign():
    world = MessyPanel(segments=True)
    first, second = (
        dynmpe.true_effect(world, Shift(where=f"segment == {k}"), units=2000) for k in (0, 1)
    )
    assert first.estimate > 1
    assert second.estimate < -1
