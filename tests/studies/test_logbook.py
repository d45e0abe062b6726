import numpy as np
import pytest

from dynmpe import Logbook, PluginError


def test_a_nudge_sees_every_earlier_stage_as_it_was_taken():
    def nudge(history, action):
        earlier = [history.lag("action", by) for by in range(1, history.stage)]
        return action + sum(earlier) + history.lag("outcome") - history["x"]

    log = Logbook(nudge)
    for stage in range(1, 12):
        log.act({"x": stage}, np.full(3, 2.0))
        log.observe(np.full(3, stage))
    data = log.trajectories()
    assert data.actions[:, 0, 0].tolist() == [2**power for power in range(11)]
    assert data.covariates[:, 0, 0].tolist() == data.outcomes[:, 0].tolist() == [*range(1, 12)]


def test_dropping_units_between_stages_is_refused():
    log = Logbook()
    log.observe(log.act({}, np.zeros(3)))
    with pytest.raises(PluginError, match="every unit at every stage"):
        log.act({}, np.zeros(1))
