import json
import os

import pandas as pd
import pytest
from click.testing import CliRunner

import dynmpe
from dynmpe.cli import main
from dynmpe.simulators import HiddenRegime

WORLD = HiddenRegime(horizon=3, covariates=2)
STUDY = {"units": 300, "replications": 6, "learner": "linear", "truth": 1.0}


@pytest.fixture(scope="module")
def panel():
    return dynmpe.simulate(WORLD, 500)


def test_estimate_equals_the_local_one(client, panel):
    local = dynmpe.estimate(panel, n_jobs=1, repeats=2)
    remote = dynmpe.estimate(panel, client=client, repeats=2)
    pd.testing.assert_series_equal(remote.scores, local.scores, check_exact=True)
    pd.testing.assert_frame_equal(remote.diagnostics, local.diagnostics)


def test_classes_from_a_notebook_run_on_the_workers(client, panel, tmp_path):
    class Pull(dynmpe.Kernel):
        def drift(self, history, action):
            return 1 - action

    class Traced(dynmpe.learners.Linear):
        def fit_outcome(self, rows):
            (tmp_path / str(os.getpid())).touch()
            return super().fit_outcome(rows)

    remote = dynmpe.estimate(panel, Pull(), Traced(), client=client)
    assert {int(path.name) for path in tmp_path.iterdir()} <= set(client.run(os.getpid).values())
    assert any(tmp_path.iterdir())
    assert remote.estimate == dynmpe.estimate(panel, Pull(), "linear", n_jobs=1).estimate


def test_a_worker_killed_during_an_estimate_changes_nothing(panel, with_a_killed_worker):
    local, remote = with_a_killed_worker(panel, at_stage=2, learner="linear")
    pd.testing.assert_series_equal(remote.scores, local.scores, check_exact=True)


def test_a_worker_killed_during_a_study_changes_nothing(client, die_once):
    die, killed = die_once

    class Fatal(HiddenRegime):
        def simulate(self, units, rng, nudge=None):
            die()
            return super().simulate(units, rng, nudge)

    local = dynmpe.study(WORLD, n_jobs=1, **STUDY)
    remote = dynmpe.study(Fatal(horizon=3, covariates=2), client=client, **STUDY)
    assert killed.exists()
    assert remote.replications["error"].isna().all()
    pd.testing.assert_frame_equal(remote.replications, local.replications, check_exact=True)


@pytest.mark.parametrize("command", ["estimate", "study"])
def test_the_command_line_uses_a_scheduler(client, panel, tmp_path, command):
    panel.to_frame().to_csv(path := tmp_path / "log.csv", index=False)
    arguments = {
        "estimate": f"{path} --unit unit --time time --action action --outcome outcome",
        "study": "regime --simulator-option horizon=2 --units 300 --replications 3 --truth 1",
    }
    words = [command, *arguments[command].split(), "--learner", "linear", "--json"]

    def transitions():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter)

    before = transitions()
    local = CliRunner().invoke(main, [*words, "--n-jobs", "1"])
    remote = CliRunner().invoke(main, [*words, "--scheduler", client.scheduler.address])
    assert remote.exit_code == 0, remote.stderr
    assert json.loads(remote.stdout) == json.loads(local.stdout)
    assert transitions() > before


def test_installed_plugins_run_on_the_workers(client):
    kernel = pytest.importorskip("dynmpe_guideline").Guideline(target="guideline_dose")
    pytest.importorskip("dynmpe_dosing")
    options = {**STUDY, "replications": 2}
    remote = dynmpe.study("dosing", kernel, client=client, **options)
    local = dynmpe.study("dosing", kernel, n_jobs=1, **options)
    assert remote.replications["error"].isna().all()
    pd.testing.assert_frame_equal(remote.replications, local.replications, check_exact=True)
