import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynmpe import DataError, History, OptionError, Panel


def arrays(units=7, stages=3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(units, stages, 2)), *rng.normal(size=(2, units, stages))


def test_arrays_are_stored_with_units_last():
    x, a, y = arrays()
    data = Panel.from_arrays(covariates=x, actions=a, outcomes=y).trajectories
    assert np.array_equal(data.covariates, x.transpose(1, 2, 0))
    assert np.array_equal(data.actions[:, 0], a.T)
    assert np.array_equal(data.outcomes, y.T)
    assert (data.schema.covariates, data.schema.action.names) == (("x1", "x2"), ("action",))


def test_a_panel_is_cut_off_from_its_inputs(log, build):
    x, a, y = arrays()
    before = [part.copy() for part in (x, a, y)]
    panel, original = Panel.from_arrays(x, a, y), log.copy()
    from_table = build(log)
    assert all(map(np.array_equal, before, (x, a, y)))
    pd.testing.assert_frame_equal(log, original)
    x[:], a[:], y[:], log.loc[:, "visits"] = 0, 0, 0, 0
    for name, values in zip(
        ("x1", "action", "outcome"), (before[0][..., 0], *before[1:]), strict=True
    ):
        assert np.array_equal(panel.column(name), values)
    assert np.array_equal(from_table.column("visits").ravel(), original.visits)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(2, 9), st.integers(1, 4), st.integers(0, 1000))
def test_every_layout_and_row_order_gives_the_same_panel(assert_same, units, stages, seed):
    x, a, y = arrays(units, stages, seed)
    panel = Panel.from_arrays(x, a, y)
    table = panel.to_frame().sample(frac=1, random_state=seed)
    table["unit"] = "u" + table["unit"].astype(str)
    roles = {"action": "action", "outcome": "outcome", "covariates": ["x1", "x2"]}
    assert_same(Panel.from_long(table, unit="unit", time="time", **roles), panel)
    wide = table.pivot(index="unit", columns="time")
    wide.columns = [f"{name}_{time}" for name, time in wide.columns]
    times = range(1, stages + 1)
    from_wide = Panel.from_wide(
        wide,
        action=[f"action_{t}" for t in times],
        outcome=[f"outcome_{t}" for t in times],
        covariates=[[f"x1_{t}", f"x2_{t}"] for t in times],
    )
    assert_same(from_wide, panel)
    assert stages == 1 or from_wide.trajectories.schema.covariates == ("x1", "x2")


def test_vector_text_and_boolean_actions(log, build):
    x, a, y = arrays()
    vector = Panel.from_arrays(None, x, y).trajectories
    assert vector.schema.action.names == ("action1", "action2")
    assert vector.covariates.shape == (3, 0, 7)
    text = Panel.from_arrays(x, np.where(a > 0, "up", "down"), y).trajectories
    assert text.schema.action.labels == ("down", "up")
    assert np.array_equal(text.actions[:, 0], a.T > 0)
    assert np.array_equal(Panel.from_arrays(x, a > 0, y).trajectories.actions, text.actions)
    both = build(log, action=["price", "visits"], covariates=[]).trajectories
    assert np.array_equal(both.action(1, np.arange(6)), log[log.week == 1][["price", "visits"]])


def test_an_ordered_action_keeps_its_order(log, build):
    order = ["None", "low", "high", "unused"]
    log["price"] = pd.Categorical(order[:3] * 8, order, ordered=True)
    panel = build(log)
    assert panel.trajectories.schema.action.labels == ("None", "low", "high")
    assert panel.to_frame().price.tolist() == order[:3] * 8


def test_a_single_period(log, build):
    first = log[log.week == 1]
    assert np.array_equal(build(first, time=None).column("price")[:, 0], first.price)
    x, a, y = arrays(stages=1)
    assert np.array_equal(Panel.from_arrays(x[:, 0], a[:, 0], y[:, 0]).baseline, x[:, 0])
    with pytest.raises(DataError, match="time="):
        build(log, time=None)


def test_take_keeps_columns_and_rescales_weights(log, build):
    log = log.assign(w=log.id, store=log.id // 2, spare=log.price * 2)
    part = pickle.loads(pickle.dumps(build(log, weight="w", cluster="store").take([5, 0])))
    assert part.units.tolist() == part.baseline.index.tolist() == [15, 10]
    assert part.trajectories.weights == pytest.approx([1.2, 0.8])
    assert part.trajectories.clusters.tolist() == [1, 0]
    assert np.array_equal(part.column("spare")[0], log.spare[-4:])


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_bad_weights_name_the_unit(log, build, value):
    with pytest.raises(DataError, match=r"weight 'w'.* unit 12"):
        build(log.assign(w=np.where(log.id == 12, value, 1.0)), weight="w")


@pytest.mark.parametrize("role", ["weight", "cluster"])
def test_weights_and_clusters_belong_to_units(log, build, role):
    with pytest.raises(DataError, match=r"varies in unit 10"):
        build(log.assign(w=[2] + [1] * 23), **{role: "w"})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda log: log, {"action": "prise"}, "'prise'.*Did you mean 'price'"),
        (lambda log: pd.concat([log, log[5:6]]), {}, "Unit 11 has duplicate rows for period 2"),
        (lambda log: log.assign(sales="lots"), {}, "'sales' must be numeric.*'lots'"),
        (
            lambda log: log.assign(id=log.id.mask(log.index == 2)),
            {},
            "'id' is empty in data rows 3",
        ),
        (lambda log: log, {"covariates": ["sales"]}, "both as outcome and as covariates"),
        (lambda log: log[:0], {}, "no rows"),
        (lambda log: log.to_numpy(), {}, "from_arrays"),
        (lambda log: log.assign(visits=[[1]] * 24), {}, "one plain value"),
        (lambda log: pd.concat([log, log.price.rename("visits")], axis=1), {}, "2 different"),
    ],
)
def test_mistakes_are_named(log, build, change, options, message):
    with pytest.raises(DataError, match=message):
        build(change(log), **options)


@pytest.mark.parametrize(
    "options",
    [{"dropout": "churn"}, {"horizon": 0}, {"horizon": 2.5}, {"gaps": "fill"}, {"ended": "week"}],
)
def test_bad_options_are_named(log, build, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        build(log, **options)


def test_mismatched_shapes_are_named():
    x, a, y = arrays()
    for parts, name in (
        ((x[1:], a, y), "covariates"),
        ((x, a, y.T), "outcomes"),
        ((x, None, y), "actions"),
    ):
        with pytest.raises(DataError, match=f"{name} has shape"):
            Panel.from_arrays(*parts)


def test_limits(log, build):
    with pytest.raises(DataError, match="limit of 1,000"):
        Panel.from_arrays(*arrays(2, 1001))
    assert Panel.from_arrays(*arrays(2, 1001), horizon=1000).horizon == 1000
    _, a, y = arrays(300)
    with pytest.raises(DataError, match="limit of 500"):
        Panel.from_arrays(np.zeros((300, 3, 501)), a, y)
    names = np.array([f"level {i}" for i in range(900)]).reshape(300, 3)
    with pytest.raises(DataError, match="limit of 200"):
        Panel.from_arrays(names, a, y)
    with pytest.raises(DataError, match="limit of 50"):
        Panel.from_arrays(None, names, y)


@pytest.fixture
def survey():
    rng = np.random.default_rng(1)
    names = ["age", "L1", "L2", "health", "A1", "A2", "Y"]
    return pd.DataFrame(rng.normal(size=(8, 7)), columns=names)


def test_wide_columns_enter_the_history_when_they_are_measured(survey):
    roles = {"action": ["A1", "A2"], "outcome": "Y", "baseline": ["age"]}
    panel = Panel.from_wide(survey, covariates=[["L1"], ["health", "L2"]], **roles)
    first, second = (History(panel.trajectories, t, np.arange(8)) for t in (1, 2))
    assert np.array_equal(first["L1"], survey.L1)
    assert np.array_equal(second["L2"], survey.L2)
    assert np.array_equal(second["health"], survey.health)
    assert np.ptp(first["health"]) == 0
    assert np.array_equal(panel.column("Y")[:, 1], survey.Y)
    assert np.array_equal(panel.trajectories.outcomes, [np.zeros(8), survey.Y])
    assert list(panel.baseline) == ["age", "L1"]
    assert set(panel.varying) == {"L", "L2", "health"}


def test_wide_mistakes(survey):
    roles = {"action": ["A1", "A2"], "outcome": "Y"}
    with pytest.raises(DataError, match="'A2' is given both as action and as covariates"):
        Panel.from_wide(survey, covariates=[["A2"], []], **roles)
    with pytest.raises(OptionError, match="3 entries for 2 stages"):
        Panel.from_wide(survey, covariates=["L1", "L2", "age"], **roles)
    with pytest.raises(DataError, match="duplicates: 1"):
        Panel.from_wide(survey.assign(id=1), unit="id", **roles)
