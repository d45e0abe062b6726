"""Bias, RMSE and coverage, by estimating on many simulated panels."""

import inspect
import os
import warnings
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from dynmpe.core.errors import OptionError, warn
from dynmpe.core.findings import Finding
from dynmpe.core.options import describe
from dynmpe.core.protocols import PerturbationKernel, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.core.version import __version__
from dynmpe.data.panel import Panel
from dynmpe.inference.estimates import check_level
from dynmpe.results.result import Result
from dynmpe.runner import run as runner
from dynmpe.runner.resolving import resolved
from dynmpe.studies.checkpoint import Checkpoint, fingerprint, regressor_fingerprint
from dynmpe.studies.sampling import kernel_for, observed, require_count, require_panel_size, run
from dynmpe.studies.summary import FIGURES, Study, failure_notice
from dynmpe.studies.truth import Truth, true_effect
from dynmpe.workers.parallel import Workers

MAX_REPLICATIONS = 1_000_000
_PATIENCE = 10  # failures, with no success yet, after which the cause is raised
_SAMPLE_UNITS = 200


@dataclass(frozen=True)
class _StudySpec:
    """What every replication shares. `options` are those of `estimate`."""

    simulator: Simulator
    units: int
    seed: int
    level: float
    oracles: bool
    options: dict[str, Any]


def study(
    simulator: Simulator | str,
    kernel: PerturbationKernel | str | None = None,
    *,
    units: int = 2000,
    replications: int = 200,
    learner: Any = "auto",
    discount: float = 1.0,
    seed: int = 0,
    n_jobs: int = -1,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    truth: Truth | float | None = None,
    level: float = 0.95,
    oracles: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Estimate on many panels from a simulator, and compare with its true effect.

    Args:
        simulator: A simulator, or its registered name.
        kernel: The nudge. By default the simulator's own.
        units: The size of each panel.
        replications: How many panels.
        learner: As in `estimate`.
        discount: As in `estimate`.
        seed: Fixes the result, whatever the workers and however often the study resumes.
        n_jobs: Local worker processes; -1 uses every core.
        client: A `dask.distributed.Client` to use instead.
        checkpoint: A file that keeps each finished replication. A later call with the same
            settings, and any number of replications, runs only what the file lacks.
        truth: The true effect, as a number or from `true_effect`, which is called by default.
        level: The level of the intervals whose coverage is counted.
        oracles: Whether to add the estimators that use the simulator's policy, if it has one.
        progress: Whether to show a bar on stderr; None shows one on a terminal.
        **options: Passed to `estimate`, such as `folds=` or `outcome_learner=`.
    """
    world = registry().resolve("simulator", simulator)
    kernel = kernel_for(world, kernel)
    require_panel_size(world, units, 2)
    require_count("replications", replications, 1, MAX_REPLICATIONS)
    level = check_level(level)
    workers = Workers(Settings.of(n_jobs=n_jobs).n_jobs or 1, client, progress)
    known = None if truth is None else _as_truth(truth)
    if known is None and options.get("max_lag") is not None:
        raise OptionError("max_lag changes the target, so give its true value as truth=.", "truth")
    # A small run now finds what would otherwise stop the true effect after the last replication.
    true_effect(world, kernel, discount, units=_SAMPLE_UNITS, size=1e-3, seed=seed)
    chosen = _with_defaults(options, kernel=kernel, learner=learner, discount=float(discount))
    plan = _StudySpec(world, int(units), int(seed), float(level), oracles, chosen)

    saved = Checkpoint(checkpoint, {} if checkpoint is None else _identity(plan))
    runs = _replicate_all(plan, replications, workers, saved)
    if known is None:
        known = next((Truth(**entry["truth"]) for entry in saved.entries if "truth" in entry), None)
    if known is None:
        known = true_effect(world, kernel, discount, seed=seed)
        saved.append({"truth": asdict(known)})
    if notice := failure_notice(runs):
        warn(Finding("replications-failed", notice))
    return Study(runs, known, {**_settings(plan), "replications": int(replications)})


def _replicate_all(
    plan: _StudySpec, count: int, workers: Workers, saved: Checkpoint
) -> list[dict[str, Any]]:
    runs = {entry["replication"]: entry for entry in saved.entries if "replication" in entry}
    runs = {index: entry for index, entry in runs.items() if index < count}
    missing, successes = [index for index in range(count) if index not in runs], len(runs)
    # Workers that are threads of this process change the warning filters under one another.
    with warnings.catch_warnings():
        finished: Any = workers.map(_replicate, plan, missing, "Replications")
        with closing(finished):
            for entry in finished:
                runs[entry["replication"]] = entry
                if entry["error"] is None:  # a failure is not kept, so resuming tries it again
                    saved.append(entry)
                    successes += 1
                elif not successes and len(runs) >= _PATIENCE:
                    break
    if not successes:
        _estimate(plan, *_seeds(plan, 0))  # raises the cause itself, with its traceback
        raise RuntimeError(f"Replications fail on the workers, but not here: {runs[0]['error']}")
    return [runs[index] for index in range(count)]


def _replicate(plan: _StudySpec, index: int) -> dict[str, Any]:
    data_seed, fit_seed = _seeds(plan, index)
    entry = {"replication": index, "data_seed": data_seed, "fit_seed": fit_seed}
    try:
        result = _estimate(plan, data_seed, fit_seed)
        table = result.tidy(plan.level)[FIGURES]
    except OptionError:
        raise
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        return {**entry, "estimators": {}, "warnings": [], "error": problem}
    figures = dict(zip(table.index, table.to_numpy().tolist(), strict=True))
    return {**entry, "estimators": figures, "warnings": list(result.warnings), "error": None}


def _estimate(plan: _StudySpec, data_seed: int, fit_seed: int) -> Result:
    log = run(plan.simulator, plan.units, data_seed)
    panel = Panel.from_trajectories(observed(plan.simulator, log, plan.units))
    settings = resolved(Settings.of(**plan.options, seed=fit_seed, n_jobs=1, progress=False))
    oracles = plan.oracles and log.policy is not None and settings.policy is None
    settings = replace(settings, policy=log.policy) if oracles else settings
    return Result(runner.run(panel, settings, oracles=oracles).record)


def _seeds(plan: _StudySpec, index: int) -> tuple[int, int]:
    """The seeds of one replication's panel and fit. The first has the 53 bits that JSON keeps."""
    words = np.random.SeedSequence(plan.seed, spawn_key=(index,)).generate_state(2, np.uint64)
    return int(words[0]) >> 11, int(words[1]) >> 33


def _with_defaults(options: dict[str, Any], **fixed: Any) -> dict[str, Any]:
    """Every option of `estimate` that bears on its answer."""
    defaults = {name: value for name, value in Settings().recorded().items() if name != "seed"}
    if unknown := [name for name in options if name not in defaults]:
        own = [name for name in inspect.signature(study).parameters if name != "options"]
        allowed = ", ".join(dict.fromkeys([*own, *defaults]))
        raise OptionError(f"study has no option {unknown[0]!r}. Its options are: {allowed}.")
    return {**defaults, **options, **fixed}


def _as_truth(truth: Any) -> Truth:
    if isinstance(truth, Truth):
        return truth
    if not (isinstance(truth, Real) and np.isfinite(float(truth))):
        raise OptionError(f"truth must be a number or come from true_effect, got {truth!r}.")
    return Truth(float(truth))


def _settings(plan: _StudySpec) -> dict[str, Any]:
    given = {**vars(plan), **plan.options, "version": __version__}
    del given["options"]
    plain = (type(None), bool, int, float, str)
    numbers = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    return {k: v if isinstance(v, plain) else describe(v) for k, v in numbers.items()}


def _identity(plan: _StudySpec) -> dict[str, Any]:
    """The settings, precisely enough to tell whether saved replications belong to them."""
    objects = {"simulator": plan.simulator, **plan.options}
    for role in ("learner", "outcome_learner", "weight_learner"):
        if isinstance(objects[role], str | type):
            objects[role] = registry().resolve("learner", objects[role])
    settings = _settings(plan)
    digests = {k: fingerprint(v) for k, v in objects.items() if settings[k] != v}
    # Options do not show an edit to a simulator's code, but its output does.
    welfare = run(plan.simulator, _SAMPLE_UNITS, 0).welfare()
    digests["simulator"] += f" {welfare.std():.6g} {np.abs(welfare).mean():.6g}"
    return {**settings, **digests, "regressor": regressor_fingerprint(objects)}
