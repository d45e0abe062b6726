import numpy as np
import pandas as pd
import pytest

from dynmpe import AssumptionWarning, DataError, Panel

NAN = np.nan


def without(log, unit, *weeks):
    return log[~((log.id == unit) & log.week.isin(weeks))]


def test_an_unbalanced_panel_explains_both_kinds_of_dropout(log, build):
    with pytest.raises(DataError, match=r'unit 11.*dropout="ended".*dropout="censored"'):
        build(without(log, 11, 3, 4))


@pytest.mark.parametrize("dropout", ["ended", "censored"])
def test_short_units_are_zero_after_their_end(log, build, dropout):
    data = build(without(log, 11, 3, 4), dropout=dropout).trajectories
    assert data.lengths.tolist() == [4, 2, 4, 4, 4, 4]
    assert np.flatnonzero(data.censored).tolist() == ([1] if dropout == "censored" else [])
    assert not any(
        part[2:, ..., 1].any() for part in (data.covariates, data.actions, data.outcomes)
    )


def test_ended_marks_true_ends_and_survives_a_round_trip(log, build, assert_same):
    log = without(without(log, 11, 3, 4), 12, 4)
    log = log.assign(died=(log.id == 12) & (log.week == 3))
    panel = build(log, dropout="censored", ended="died")
    assert np.flatnonzero(panel.trajectories.censored).tolist() == [1]
    again = build(panel.to_frame(), unit="unit", time="time", dropout="censored", ended="ended")
    assert_same(again, panel)
    with pytest.raises(DataError, match="before the last row of unit 10"):
        build(log.assign(died=log.index == 0), dropout="censored", ended="died")


def test_censoring_before_and_after_the_last_action():
    actions = [[1, 2, 3], [4, 5, NAN], [6, 7, NAN], [8, 9, 1]]
    outcomes = [[1, 2, 3], [4, 5, NAN], [6, NAN, NAN], [8, 9, NAN]]
    data = Panel.from_arrays(None, actions, outcomes, dropout="censored").trajectories
    assert data.lengths.tolist() == [3, 2, 2, 3]
    assert data.censored.tolist() == [False, True, True, True]
    assert data.unfinished.tolist() == [False, False, True, True]
    with pytest.raises(DataError, match=r"outcome 'outcome' is missing.*2 units \(2, 3\)"):
        Panel.from_arrays(None, actions, outcomes, dropout="ended")
    with pytest.raises(DataError, match="every unit at stage 3"):
        Panel.from_arrays(None, actions[1:3], outcomes[1:3], dropout="censored")


@pytest.mark.parametrize("name", ["price", "sales"])
@pytest.mark.parametrize("value", [NAN, np.inf])
@pytest.mark.parametrize("dropout", [None, "censored"])
def test_a_hole_names_its_unit(log, build, name, value, dropout):
    log.loc[9, name] = value
    with pytest.raises(DataError, match=f"'{name}' is missing or infinite for unit 12"):
        build(log, dropout=dropout)


def test_a_horizon_cuts_off_what_follows(log, build, assert_same):
    messy = without(without(log, 11, 3, 4), 12, 3).astype({"price": object})
    messy.loc[3, "price"] = "unknown"
    assert_same(build(messy, horizon=2), build(log[log.week <= 2]))
    with pytest.raises(DataError, match="horizon=4 or less"):
        build(log, horizon=5)


def test_late_entry_is_on_request(log, build, assert_same):
    late = log.assign(week=log.week + (log.id == 13) * 2)
    with pytest.raises(DataError, match=r"unit 13.*late_entry=True"):
        build(late)
    entered = build(late, late_entry=True)
    assert_same(build(log), entered)
    assert entered.trajectories.entries.tolist() == [0, 0, 0, 2, 0, 0]


def test_a_late_entrant_at_the_end_of_the_log_has_not_ended(log, build):
    with pytest.raises(DataError, match=r"unit 13.*horizon=3"):
        build(without(log, 13, 1), late_entry=True, dropout="ended")


def test_gaps(log, build):
    gappy = without(log, 11, 2)
    with pytest.raises(DataError, match=r"gaps inside.*unit 11.*period 2"):
        build(gappy, dropout="censored")
    cut = build(gappy, dropout="censored", gaps="censor").trajectories
    assert (cut.lengths[1], cut.censored[1]) == (1, True)
    closed = build(gappy, dropout="ended", gaps="close")
    assert np.array_equal(closed.column("price")[1, :3], gappy.price[gappy.id == 11])
    with pytest.warns(AssumptionWarning, match="gap from 2 to 4"):
        build(log[log.week != 3])


@pytest.mark.parametrize("earlier", ["repeated", NAN, 0.0])
def test_a_final_outcome_stands_at_the_last_stage(log, build, earlier):
    log = without(log, 11, 3, 4)
    final = log.groupby("id").sales.transform("last")
    is_last = log.week == log.groupby("id").week.transform("max")
    log = log.assign(sales=final if earlier == "repeated" else final.where(is_last, earlier))
    expected = np.zeros((4, 6))
    expected[[3, 1, 3, 3, 3, 3], range(6)] = final[is_last]
    options = {"final_outcome": True, "dropout": "ended"}
    assert np.array_equal(build(log, **options).trajectories.outcomes, expected)
    cut = build(log, horizon=2, **options).trajectories.outcomes
    assert np.array_equal(cut, [np.zeros(6), final[is_last]])


def test_final_outcomes_must_be_declared_and_single(log, build):
    with pytest.raises(DataError, match=r"repeated on every row.*final_outcome=True"):
        build(log.assign(sales=log.id * 2.5))
    with pytest.raises(DataError, match="final_outcome=True"):
        build(log.assign(sales=log.sales.where(log.week == 4)))
    with pytest.raises(DataError, match="changes within 6 units"):
        build(log, final_outcome=True)


def test_a_censored_unit_has_no_final_outcome():
    table = pd.DataFrame({"A1": [1.0, 2, 3], "A2": [4, NAN, 5], "Y": [7, NAN, NAN]})
    roles = {"action": ["A1", "A2"], "outcome": "Y", "dropout": "censored"}
    data = Panel.from_wide(table, **roles).trajectories
    assert data.censored.tolist() == [False, True, True]
    assert data.unfinished.tolist() == [False, False, True]
    with pytest.raises(DataError, match="stages="):
        Panel.from_wide(table, horizon=1, **roles)
    with pytest.warns(AssumptionWarning, match="unit 1 is not used"):
        Panel.from_wide(table.assign(Y=[7, 8, 9]), **roles)
