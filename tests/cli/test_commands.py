import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import dynmpe
from dynmpe.simulators import HiddenRegime, MessyPanel

STUDY = "study regime --simulator-option horizon=2 --units 300 --learner linear --n-jobs 1"
HEAVY = {"torch", "sklearn", "matplotlib", "pandas", "numpy", "scipy", "dask", "pydantic"}


def python(*arguments, path=None):
    variables = os.environ | ({} if path is None else {"PYTHONPATH": str(path)})
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=variables, check=False)


@pytest.mark.parametrize(
    "arguments",
    [["-c", "import dynmpe"], ["-m", "dynmpe", "--help"], ["-m", "dynmpe", "study", "-h"]],
)
def test_starting_loads_nothing_heavy(arguments):
    done = python("-X", "importtime", *arguments)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "dynmpe" in loaded
    assert not loaded & HEAVY


def test_demo_prints_the_estimate_beside_the_truth(run):
    *_, estimate, truth = run("demo --units 1000").stdout.splitlines()
    assert truth.startswith("True value")
    assert float(truth.split()[2]) == pytest.approx(-3.84, abs=0.3)
    assert float(estimate.split()[1]) == pytest.approx(-3.84, abs=3 * 27.5 / 1000**0.5)


def test_simulate_prints_the_library_s_panel(run):
    printed = run("simulate regime --simulator-option horizon=2 --units 20 --seed 3").stdout
    expected = dynmpe.simulate(HiddenRegime(horizon=2), 20, seed=3).to_frame()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected)


@pytest.mark.parametrize("name", ["log.tsv", "log.parquet"])
def test_simulate_suggests_the_command_that_reads_its_file(run, run_json, name):
    switches = dict.fromkeys(["churn", "censoring", "clusters", "weights"], True)
    options = " ".join(f"--simulator-option {switch}=true" for switch in switches)
    hint = run(f"simulate messy {options} --units 1000 -o {name}").stderr.splitlines()[-1]
    output = run_json(f"{hint.removeprefix('dynmpe ')} --learner linear --n-jobs 1")
    table = dynmpe.simulate(MessyPanel(**switches), 1000).to_frame()
    roles = {name: name for name in ("unit", "time", "action", "outcome", "cluster", "weight")}
    panel = dynmpe.Panel.from_long(
        table, **roles, covariates=["activity", "segment"], dropout="censored", ended="ended"
    )
    assert output["estimate"] == pytest.approx(
        dynmpe.estimate(panel, learner="linear", n_jobs=1).estimate
    )


def test_study_resumes_and_plots(run, run_json, tmp_path):
    run(f"{STUDY} --truth 3 --replications 2 --checkpoint kept --plot plot.png")
    resumed = run_json(f"{STUDY} --truth 3 --replications 4 --checkpoint kept")
    options = {"units": 300, "replications": 4, "learner": "linear", "n_jobs": 1, "truth": 3}
    expected = dynmpe.study(HiddenRegime(horizon=2), **options).to_dict()
    assert resumed["estimators"] == expected["estimators"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_kernel_option_changes_the_simulator_s_own_kernel(run_json):
    line = "study pricing --simulator-option horizon=2 --units 300 --replications 1 --truth 0"
    kernel = run_json(f"{line} --learner linear --kernel-option stages=1")["settings"]["kernel"]
    assert "bounds=" in kernel
    assert "stages=(1,)" in kernel


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate regme", "Did you mean 'regime'"),
        ("simulate regime -o log.xyz", "must end in"),
        ("simulate regime --simulator-option horizon=0", "'horizon'"),
        (f"{STUDY} --plot same.png --checkpoint same.png", "write over --checkpoint"),
        (f"{STUDY} --max-lag 0", "--truth"),
        ("plugins shfit", "Known: "),
    ],
)
def test_mistakes(run, no_fitting, line, message):
    assert message in run(line, status=2).stderr


def test_ctrl_c_is_no_traceback(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("dynmpe.runner.run.cross_fit", interrupt)
    assert run("demo --units 200", status=130).stderr.endswith("Interrupted.\n")


NOISY = """
import os, dynmpe
print("importing")

class Loud(dynmpe.Kernel):
    "Talks while it works."
    speed: float = 2.0

    def drift(self, history, action):
        os.write(1, b"working\\n")
        return self.speed

@dynmpe.hookimpl
def dynmpe_kernels():
    return {"loud": Loud, "diffusion": Loud}
"""


@pytest.fixture
def strangers(tmp_path):
    """A folder with two installed plugins: one prints and claims a taken name, one is broken."""
    for name, source in {"noisy": NOISY, "broken": "import absent_package"}.items():
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[dynmpe]\n{name} = {name}\n")
    return tmp_path


def test_plugins_lists_options_failures_and_clashes(strangers):
    listing = json.loads(python("-m", "dynmpe", "plugins", "--json", path=strangers).stdout)
    (loud,) = (kernel for kernel in listing["kernels"] if kernel["name"] == "loud")
    assert (loud["distribution"], loud["version"]) == ("noisy", "1.2")
    assert loud["options"]["speed"]["default"] == 2
    assert [failure["distribution"] for failure in listing["failures"]] == ["broken"]
    (clash,) = listing["clashes"]
    assert {owner["distribution"] for owner in clash["owners"]} == {"dynmpe", "noisy"}

    text = python("-m", "dynmpe", "plugins", path=strangers).stdout
    for expected in ("loud  (noisy 1.2)", "speed=2.0", "absent_package", "'diffusion' is claimed"):
        assert expected in text


def test_a_plugin_s_prints_stay_out_of_the_json_and_a_clash_exits_2(strangers, log):
    roles = "--unit id --time week --action price --outcome sales --learner linear --json"
    command = ["-m", "dynmpe", "estimate", str(strangers / "log.csv"), *roles.split(), "--kernel"]
    done = python(*command, "loud", "--kernel-option", "speed=3", path=strangers)
    assert json.loads(done.stdout)["settings"]["kernel"] == "Loud(speed=3.0)"
    assert "importing" in done.stderr
    assert "working" in done.stderr

    clash = python(*command, "diffusion", path=strangers)
    assert clash.returncode == 2
    assert "claimed by" in clash.stderr
    assert "Traceback" not in clash.stderr
