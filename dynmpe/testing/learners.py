"""What a nuisance learner must satisfy."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit

from dynmpe.core.errors import OptionError
from dynmpe.core.history import History
from dynmpe.core.logbook import Logbook
from dynmpe.core.protocols import Fitted
from dynmpe.core.registry import registry
from dynmpe.core.rows import Rows
from dynmpe.core.traits import LearnerTraits, traits
from dynmpe.core.trajectories import Array
from dynmpe.kernels import Diffusion, Jump, Shift
from dynmpe.testing.checks import Check, agree, bind, require, require_values, run_all, shipped

_TRAINING, _HELD_OUT = 800, 2000
_KERNELS = {"Shift": Shift(), "Diffusion": Diffusion(), "Jump": Jump(to=1)}
_SLOPE = 2.0
_RELATIVE_TOLERANCE = 0.5  # the checks catch a wrong target or sign; `study` measures accuracy


def check_learner(learner: Any) -> list[str]:
    """Run every learner check, and return their names or raise `ConformanceError`.

    The learner is tried with a shift, a diffusion and a binary jump, in each role that it
    offers. It may refuse some of those by raising `OptionError`.

    Args:
        learner: Anything that `estimate` takes as `learner=`.
    """
    return run_all("learner", learner_checks(learner))


def learner_checks(learner: Any) -> list[Check]:
    """The checks of `check_learner`, each a callable whose `str` is its name."""
    bench = _Bench(registry().resolve("learner", learner))
    tests = [
        predicts_finite_values,
        predicts_each_unit_separately,
        *([outcome_follows_action] if traits(LearnerTraits, bench.learner).fit_outcome else []),
        *([weights_balance] if traits(LearnerTraits, bench.learner).fit_weight else []),
        is_deterministic_under_seed,
        keeps_no_state,
        leaves_inputs_unchanged,
        survives_pickling,
    ]
    return bind(tests, bench, bench.learner)


@dataclass(eq=False)
class _Problem:
    """An easy two-stage world, linear in everything, for one kernel. Fits are at stage 2."""

    kernel: str
    seed: int = 0
    stages: list[Rows] = field(init=False)

    def __post_init__(self) -> None:
        units, rng = _TRAINING + _HELD_OUT, np.random.default_rng(self.seed)
        log = Logbook(levels=(0, 1) if self.kernel == "Jump" else None)
        for _ in range(2):
            x1, x2, noise = rng.standard_normal((3, units))
            if self.kernel == "Jump":
                mean = expit(0.5 * x1)
                action = 1.0 * (rng.random(units) < mean)
            else:
                mean = 0.5 * x1
                action = mean + rng.standard_normal(units)
            log.act({"x1": x1, "x2": x2}, action)
            log.observe(1 + x1 + _SLOPE * action + 0.5 * noise)
        data, everyone = log.trajectories(), np.arange(units)
        rows = [
            Rows(
                History(data, stage, everyone),
                data.action(stage, everyone),
                target=data.outcomes[stage - 1 :].sum(axis=0),
                outcome=data.outcomes[stage - 1].copy(),
                sample_weight=np.ones(units),
                cluster=everyone,
                kernel=_KERNELS[self.kernel],
                seed=7,
            )
            for stage in (1, 2)
        ]
        self.stages = [each.take(everyone[:_TRAINING]) for each in rows]
        self.held_out, self.mean_action = rows[-1].take(everyone[_TRAINING:]), mean[_TRAINING:]

    def fit(self, learner: Any, role: str) -> Fitted:
        if prepare := traits(LearnerTraits, learner).prepare:
            learner = prepare(self.stages)
        return getattr(learner, role)(self.stages[-1])

    def predict(self, fitted: Fitted) -> Array:
        return fitted(self.held_out.history, self.held_out.action)

    def arrays(self) -> Iterator[Array]:
        for rows in (*self.stages, self.held_out):
            yield from (rows.action, rows.target, rows.outcome, rows.sample_weight, rows.cluster)
            yield from (rows.history.matrix(), rows.history.space.scale)


@dataclass(frozen=True, eq=False)
class _Fit:
    problem: _Problem
    role: str
    function: Fitted
    values: Array  # predicted straight after the fit

    def __str__(self) -> str:
        return f"{self.role} for {self.problem.kernel}"


@dataclass(eq=False)
class _Bench:
    learner: Any

    @cached_property
    def fits(self) -> list[_Fit]:
        fits, refusals = [], []
        for role in ("fit_outcome", "fit_weight"):
            for problem in map(_Problem, _KERNELS if hasattr(self.learner, role) else ()):
                try:
                    function = problem.fit(self.learner, role)
                except OptionError as error:
                    refusals.append(str(error))
                    continue
                require(callable(function), f"{role} must return a function of (history, action).")
                fits.append(_Fit(problem, role, function, np.copy(problem.predict(function))))
        require(fits, f"it refuses Shift, Diffusion and Jump alike: {' '.join(refusals[:1])}")
        return fits

    @property
    def first_of_each_role(self) -> list[_Fit]:
        return list({fit.role: fit for fit in reversed(self.fits)}.values())

    def repeats(self, fit: _Fit, learner: Any) -> bool:
        """Whether `learner`, on a fresh copy of the same rows, gives the same fit."""
        problem = _Problem(fit.problem.kernel)
        return agree([fit.values], [problem.predict(problem.fit(learner, fit.role))])


def predicts_finite_values(bench: _Bench) -> None:
    for fit in bench.fits:
        values = fit.problem.predict(fit.function)
        require_values(f"the prediction of {fit}", values, (_HELD_OUT,))


def predicts_each_unit_separately(bench: _Bench) -> None:
    for fit in bench.fits:
        few = fit.problem.held_out.take(np.array([5, 3, 1]))
        gap = fit.function(few.history, few.action) - fit.values[[5, 3, 1]]
        require(
            np.abs(gap).max() <= 1e-4 * np.abs(fit.values).max(),
            f"a prediction of {fit} depends on the other units in the call. Take means, scales "
            "and random features from the training rows, once, when fitting.",
        )


def outcome_follows_action(bench: _Bench) -> None:
    for fit in bench.fits:
        if fit.role != "fit_outcome" or fit.problem.kernel == "Diffusion":
            continue
        rows = fit.problem.held_out
        stencil = rows.stencil(traits(LearnerTraits, bench.learner).step)
        found = stencil.apply(partial(fit.function, rows.history)).mean()
        true = stencil.apply(lambda action: _SLOPE * action).mean()
        require(
            abs(found / true - 1) < _RELATIVE_TOLERANCE,
            f"{fit} gives a mean L q of {found:.3g} in a linear world where it is {true:.3g}. "
            "Regress rows.target on history and action, and use the action passed to the fitted "
            "function. A model that is flat between steps, like a tree, needs a wider `step`.",
        )


def weights_balance(bench: _Bench) -> None:
    for fit in bench.fits:
        if fit.role != "fit_weight":
            continue
        rows, power = fit.problem.held_out, 2 if fit.problem.kernel == "Diffusion" else 1

        def moment(action: Array, mean: Array = fit.problem.mean_action, k: int = power) -> Array:
            return (action - mean) ** k - (k - 1)

        found, true = np.mean(fit.values * moment(rows.action)), rows.stencil().apply(moment).mean()
        require(
            abs(found / true - 1) < _RELATIVE_TOLERANCE,
            f"{fit} gives E[H f] = {found:.3g} where E[L f] = {true:.3g}"
            f"{', so H has the wrong sign' if found * true < 0 else ''}. H must minimise "
            "E[h^2 - 2 L h], with L from rows.stencil() or rows.kernel.",
        )


def is_deterministic_under_seed(bench: _Bench) -> None:
    for fit in bench.fits:
        require(
            bench.repeats(fit, bench.learner),
            f"{fit} gives two answers for the same rows and seed. Take all randomness from "
            "rows.seed, as in np.random.default_rng(rows.seed) or random_state=rows.seed.",
        )


def keeps_no_state(bench: _Bench) -> None:
    for fit in bench.first_of_each_role:
        _Problem(fit.problem.kernel, seed=1).fit(bench.learner, fit.role)
        require(
            agree([fit.values], [fit.problem.predict(fit.function)]),
            f"the function from {fit} changed after a later fit, so folds would leak into one "
            "another. Build a new model in each call, and store nothing on self.",
        )


def leaves_inputs_unchanged(bench: _Bench) -> None:
    for fit in bench.fits:
        require(
            agree(_Problem(fit.problem.kernel).arrays(), fit.problem.arrays(), 0),
            f"{fit} writes into its inputs, which other fits share. Use `target = rows.target "
            "- mean`, not `target -= mean`.",
        )


def survives_pickling(bench: _Bench) -> None:
    copy = shipped(bench.learner)
    for fit in bench.first_of_each_role:
        if traits(LearnerTraits, copy).prepare:
            shipped(copy.prepare(_Problem(fit.problem.kernel).stages))
        same = bench.repeats(fit, copy) or not bench.repeats(fit, bench.learner)
        require(same, f"{fit} gives other answers after pickling, so worker processes would too.")
