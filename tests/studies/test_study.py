import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dynmpe
from dynmpe.kernels import Shift
from dynmpe.studies.checkpoint import fingerprint
from dynmpe.studies.truth import Truth


class Exact:
    """The true nuisances of the Bowl simulator, so that intervals must cover."""

    def fit_outcome(self, rows):
        later = 2.0 * (2 - rows.history.stage) * (not np.array_equal(rows.target, rows.outcome))
        return lambda history, action: history["x"] + action + action**2 / 2 + later

    def fit_weight(self, rows):
        return lambda history, action: action - 1


@pytest.fixture
def run(bowl):
    def run(simulator=None, **options):
        defaults = {"units": 300, "replications": 4, "folds": 2, "n_jobs": 1, "truth": 4.0}
        return dynmpe.study(simulator or bowl(), **{**defaults, "learner": Exact(), **options})

    return run


@pytest.fixture
def fits(monkeypatch):
    """The data seed of each replication that is really run."""
    from dynmpe.studies import replication

    seeds, real = [], replication._estimate

    def counted(plan, data_seed, fit_seed):
        seeds.append(data_seed)
        return real(plan, data_seed, fit_seed)

    monkeypatch.setattr(replication, "_estimate", counted)
    return seeds


def test_exact_nuisances_cover_and_the_table_is_the_plain_arithmetic(run):
    study = run(replications=64, level=0.8, oracles=False)
    row, rows = study.tidy().loc["ASRW"], study.replications.query("estimator == 'ASRW'")
    miss = rows["estimate"].to_numpy() - 4
    assert row["bias"] == pytest.approx(miss.mean())
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(miss**2)))
    assert row["bias_mc_error"] == pytest.approx(miss.std(ddof=1) / 8)
    assert row["rmse_mc_error"] == pytest.approx(row["rmse"] / np.sqrt(128), rel=0.3)
    assert row["coverage"] == rows["covered"].mean()
    assert abs(row["coverage"] - 0.8) < 3 * 0.05
    assert abs(row["bias"]) < 3 * row["bias_mc_error"]


def test_a_replication_can_be_repeated_by_hand(run, bowl):
    row = run().replications.query("estimator == 'ASRW'").iloc[2]
    panel = dynmpe.simulate(bowl(), 300, seed=row["data_seed"])
    result = dynmpe.estimate(panel, learner=Exact(), folds=2, seed=int(row["fit_seed"]), n_jobs=1)
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(result.conf_int())


def test_a_known_policy_adds_the_oracle_rows(run):
    assert list(run(oracles=False).tidy().index) == ["ASRW", "Direct", "SRW"]
    assert "ASRW (oracle)" in run().tidy().index


def test_doubt_about_the_truth_enters_the_monte_carlo_errors(run):
    sure, unsure = (run(truth=Truth(4.2, error)).tidy().loc["ASRW"] for error in (0, 0.4))
    assert unsure["bias_mc_error"] == pytest.approx(np.hypot(sure["bias_mc_error"], 0.4))
    assert unsure["rmse_mc_error"] > sure["rmse_mc_error"]
    assert unsure["coverage_mc_error"] > sure["coverage_mc_error"]


def test_workers_change_nothing(run):
    pd.testing.assert_frame_equal(run(n_jobs=2).replications, run().replications, check_exact=True)


def test_resuming_runs_only_what_is_missing_and_survives_a_torn_line(run, fits, tmp_path):
    path, whole = tmp_path / "new" / "study.jsonl", run(replications=6)
    run(checkpoint=path)
    path.write_bytes(path.read_bytes()[:-20])
    fits.clear()
    resumed = run(checkpoint=path, replications=6)
    pd.testing.assert_frame_equal(resumed.replications, whole.replications, check_exact=True)
    assert run(checkpoint=path, replications=2).tidy().loc["ASRW", "replications"] == 2
    assert len(fits) == 3


def test_the_truth_is_computed_by_default_and_kept(run, tmp_path):
    path = tmp_path / "study.jsonl"
    first, second = (run(truth=None, checkpoint=path).truth for _ in range(2))
    assert first == second
    assert abs(first.estimate - 4) < 4 * first.std_error
    assert path.read_text().count('"truth"') == 1


@pytest.mark.parametrize(
    "change", [{"units": 301}, {"seed": 1}, {"folds": 3}, {"kernel": Shift(lambda h: 2.0)}]
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(run, tmp_path, change):
    settings = {"checkpoint": tmp_path / "s", "kernel": Shift(lambda h: 1.0), "replications": 1}
    run(**settings)
    before = settings["checkpoint"].read_bytes()
    with pytest.raises(dynmpe.OptionError, match=f"different {next(iter(change))}"):
        run(**{**settings, **change})
    assert settings["checkpoint"].read_bytes() == before


@pytest.mark.parametrize("content", ["notes", "a,b\n1,2\n", '{"format": "other"}\n'])
def test_some_other_file_is_never_overwritten(run, tmp_path, content):
    (tmp_path / "file").write_text(content)
    with pytest.raises(dynmpe.OptionError, match="not a study checkpoint"):
        run(checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_text() == content


def test_fingerprints_see_closures_and_hold_across_processes():
    def closure(k):
        return lambda history: k

    assert fingerprint(closure(1)) == fingerprint(closure(1)) != fingerprint(closure(2))
    setting = "Shift(lambda h: h.stage in {'a', 'b', 'c'}) - Shift(2)"
    program = (
        "from dynmpe.kernels import Shift; from dynmpe.studies.checkpoint import fingerprint;"
        f"print(fingerprint({setting}))"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.strip() == fingerprint(eval(setting))


def test_a_checkpoint_is_refused_after_an_edit_to_the_learners_class(run, tmp_path):
    def written(centre):
        names = {"Exact": Exact}
        method = f"def fit_weight(self, rows): return lambda history, action: action - {centre}"
        exec(f"class Mine(Exact):\n    {method}", names)
        return names["Mine"]()

    first = run(learner=written(1), checkpoint=tmp_path / "runs")
    assert run(learner=written(1), checkpoint=tmp_path / "runs").tidy().equals(first.tidy())
    with pytest.raises(dynmpe.OptionError, match="different learner"):
        run(learner=written(2), checkpoint=tmp_path / "runs")


def test_a_checkpoint_is_refused_after_an_edit_to_a_regressors_class(run, tmp_path):
    def resume(slope):
        names = {}
        methods = f"def fit(self, X, y): ...\n    def predict(self, X): return {slope} * X[:, -1]"
        exec(f"class Mine:\n    {methods}", names)
        return run(outcome_learner=names["Mine"](), checkpoint=path, replications=2).tidy()

    path = tmp_path / "runs"
    first = resume(1)
    with pytest.raises(dynmpe.OptionError, match="different regressor"):
        resume(2)
    header, *entries = map(json.loads, path.read_text().splitlines())
    del header["settings"]["regressor"]  # as older files are
    path.write_text("".join(f"{json.dumps(line)}\n" for line in (header, *entries)))
    assert resume(1).equals(first)


class Flaky(Exact):
    def __init__(self, share, error=ArithmeticError):
        self.share, self.error = share, error

    def fit_weight(self, rows):
        if np.random.default_rng(rows.seed).random() < self.share:
            raise self.error("no convergence")
        return super().fit_weight(rows)


def test_failed_replications_are_counted_shown_and_warned_of(run):
    with pytest.warns(dynmpe.AssumptionWarning, match="of 20 replications failed"):
        study = run(learner=Flaky(0.2), replications=20)
    row, rows = study.tidy().loc["ASRW"], study.replications.query("estimator == 'ASRW'")
    assert 0 < row["failed"] == 20 - row["replications"] == rows["error"].notna().sum()
    assert "no convergence" in study.summary()
    assert sum(study.to_dict()["errors"].values()) == row["failed"]


def test_a_study_in_which_everything_fails_stops_early_with_the_cause(run, fits):
    with pytest.raises(dynmpe.DataError, match="no convergence"):
        run(learner=Flaky(1, dynmpe.DataError), replications=500)
    assert len(fits) < 20


def test_warnings_are_counted_and_not_raised(run, one_stage, recwarn):
    world = one_stage(lambda units, rng: rng.random(units), lambda a, rng: rng.normal(a))
    study = run(world, units=1000, learner="linear")  # a uniform action has hard edges
    assert study.tidy().loc["ASRW", "warned"] == 1
    assert not [w for w in recwarn if w.category is dynmpe.AssumptionWarning]


def test_one_replication_still_gives_strict_json_and_a_plot(run):
    summary = json.loads(json.dumps(run(replications=1).to_dict(), allow_nan=False))
    assert summary["estimators"]["ASRW"]["bias_mc_error"] is None
    assert run().plot().axes


@pytest.mark.parametrize(
    "option",
    [{"fold": 2}, {"folds": 1}, {"replications": 0}, {"level": 95}, {"truth": "4"}, {"n_jobs": 0}],
)
def test_bad_options_are_named(run, option):
    with pytest.raises(dynmpe.OptionError, match=next(iter(option))):
        run(**option)
