"""What a simulator must satisfy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.history import History
from dynmpe.core.logbook import Logbook
from dynmpe.core.protocols import Nudge, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.traits import SimulatorTraits, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.studies.sampling import observed, run
from dynmpe.studies.truth import true_effect
from dynmpe.testing.checks import Check, agree, bind, require, run_all, shipped

_UNITS = 4000
_MAX_Z_SCORE = 5.0  # a true policy exceeds it once in a million


def check_simulator(simulator: Simulator | str) -> list[str]:
    """Run every simulator check, and return their names or raise `ConformanceError`.

    Args:
        simulator: A simulator, or its registered name.
    """
    return run_all("simulator", simulator_checks(simulator))


def simulator_checks(simulator: Simulator | str) -> list[Check]:
    """The checks of `check_simulator`, each a callable whose `str` is its name."""
    bench = _Bench(registry().resolve("simulator", simulator))
    tests = (
        logs_finite_trajectories,
        is_deterministic_under_seed,
        recovers_baseline_at_size_zero,
        responds_to_nudge,
        keeps_common_random_numbers,
        follows_its_policy,
        suits_its_kernel,
        survives_pickling,
    )
    return bind(tests, bench, bench.simulator)


@dataclass(eq=False)
class _Bench:
    simulator: Simulator

    def run(self, nudge: Nudge | None = None, seed: int | np.random.Generator = 0) -> Logbook:
        return run(self.simulator, _UNITS, seed, nudge)

    @cached_property
    def baseline(self) -> Logbook:
        return self.run()

    @cached_property
    def data(self) -> Trajectories:
        return observed(self.simulator, self.baseline, _UNITS)

    def swap(self, history: History, action: Array) -> Array:
        """Give units of even clusters another's action: a large nudge that is always valid."""
        return np.where(self.data.groups % 2 == 0, action[::-1].T, action.T).T


def _contents(log: Logbook) -> list[Array]:
    data = log.trajectories()
    return [data.covariates, data.outcomes, data.lengths, log.welfare(), data.actions]


def logs_finite_trajectories(bench: _Bench) -> None:
    require(np.ptp(bench.data.actions) > 0, "its action never varies, so no effect is identified.")


def is_deterministic_under_seed(bench: _Bench) -> None:
    require(
        agree(_contents(bench.baseline), _contents(bench.run())),
        "two runs with the same seed differ. Take all randomness from the rng argument, and "
        "store nothing on self.",
    )
    require(
        not agree(_contents(bench.baseline), _contents(bench.run(seed=1))),
        "runs with different seeds are the same. Use the rng argument, not a fixed seed.",
    )


def recovers_baseline_at_size_zero(bench: _Bench) -> None:
    require(
        agree(_contents(bench.baseline), _contents(bench.run(lambda _, action: action))),
        "a nudge of size zero does not give back the baseline run. Do the same whether or not "
        "nudge is None, and leave the nudging to the Logbook.",
    )


def responds_to_nudge(bench: _Bench) -> None:
    stages = []

    def nudge(history: History, action: Array) -> Array:
        stages.append(history.stage)
        return bench.swap(history, action)

    nudged = _contents(bench.run(nudge))
    require(
        stages == list(range(1, bench.data.horizon + 1)),
        "it ignores the nudge. Start with `log = Logbook(nudge)`, and call log.act once a stage.",
    )
    require(
        not agree(_contents(bench.baseline)[:-1], nudged[:-1]) or _reads_action(bench),
        "nudging the action changes no outcome or covariate. Go on with the action that comes "
        "back, as in `action = log.act(covariates, action)`.",
    )


def _reads_action(bench: _Bench) -> bool:
    """Tells an effect that is set to zero from an action that is never used: NaN spreads."""
    with np.errstate(all="ignore"):
        try:
            return not np.isfinite(bench.run(lambda _, action: action * np.nan).welfare()).all()
        except PluginError:
            return True


def keeps_common_random_numbers(bench: _Bench) -> None:
    rngs = [np.random.default_rng(0) for _ in range(2)]
    plain, nudged = _contents(bench.run(seed=rngs[0])), _contents(bench.run(bench.swap, rngs[1]))
    require(
        rngs[0].random() == rngs[1].random(),
        "it takes other random numbers when nudged, which breaks common random numbers. Draw for "
        "every unit at every stage, and turn uniforms into events (`rng.random(units) < p`): "
        "rng.binomial and rng.poisson take a varying number of draws.",
    )
    spared = bench.data.groups % 2 == 1
    require(
        agree((a[..., spared] for a in plain), (a[..., spared] for a in nudged)),
        "nudging some units changes others. Keep common random numbers by giving each unit the "
        "same draws in every run, and set log.cluster if units act on one another.",
    )


def follows_its_policy(bench: _Bench) -> None:
    if bench.baseline.policy is None:
        return
    data = bench.data
    law_at = bench.baseline.policy.bind(data, Panel.from_trajectories(data).column)
    by_stage = []
    for stage in range(1, int(data.lengths.max()) + 1):
        rows = data.at_risk(stage)
        residuals = law_at(History(data, stage, rows)).residuals(data.action(stage, rows))
        totals = np.zeros((bench.data.groups.max() + 1, residuals.shape[1]))
        np.add.at(totals, bench.data.groups[rows], residuals)
        by_stage.append(totals)
    totals = np.concatenate(by_stage)
    score = np.abs(totals.sum(axis=0)) / np.sqrt((totals**2).sum(axis=0)).clip(1e-9)
    require(
        score.max() < _MAX_Z_SCORE,
        f"its actions are {score.max():.0f} standard errors from what log.policy predicts. Check "
        "the policy's mean, sd, bounds or probabilities; arrays are (units, stages).",
    )


def suits_its_kernel(bench: _Bench) -> None:
    if traits(SimulatorTraits, bench.simulator).kernel is not None:
        true_effect(bench.simulator, units=_UNITS // 10, size=1e-3)


def survives_pickling(bench: _Bench) -> None:
    copy = _Bench(shipped(bench.simulator))
    logged = _contents(bench.baseline)
    same = agree(logged, _contents(copy.baseline)) or not agree(logged, _contents(bench.run()))
    require(same, "a pickled copy gives other trajectories, so worker processes would too.")
