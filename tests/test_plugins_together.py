"""The kernel plugin and the simulator plugin meet only through dynmpe, by name."""

from importlib.metadata import requires

import pytest

import dynmpe
from dynmpe.core.registry import registry


@pytest.mark.parametrize(
    ("world", "kernel", "options"),
    [
        ({}, "guideline", {"target": "guideline_dose"}),
        ({"tablets": True, "side_effects": 0}, "ladder", {}),
    ],
)
def test_a_study_of_one_plugins_kernel_in_the_others_world_finds_the_truth(world, kernel, options):
    simulator = registry().create("simulator", "dosing", {"horizon": 2, **world})
    nudge = registry().create("kernel", kernel, options)
    truth = dynmpe.true_effect(simulator, nudge, units=100_000)
    study = dynmpe.study(
        simulator, nudge, units=1500, replications=6, learner="sieve", truth=truth, n_jobs=1
    )
    row = study.tidy().loc["ASRW"]
    assert abs(row["bias"]) < 4 * row["bias_mc_error"] < abs(truth.estimate)


def test_neither_depends_on_the_other():
    for plugin in ("dynmpe-guideline", "dynmpe-dosing"):
        assert not [need for need in requires(plugin) if need.startswith("dynmpe-")]
