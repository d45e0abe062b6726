"""What a perturbation kernel must satisfy."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from dynmpe.core.errors import OptionError
from dynmpe.core.protocols import PerturbationKernel, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.stencil import Stencil
from dynmpe.core.traits import KernelTraits, parts_of, traits
from dynmpe.core.trajectories import Array, Trajectories
from dynmpe.data.panel import Panel
from dynmpe.engine.finite import transition_fault
from dynmpe.studies.sampling import observed, run
from dynmpe.studies.truth import Difference, speeds
from dynmpe.testing.checks import Check, agree, bind, require, require_values, run_all, shipped
from dynmpe.testing.identities import adjoint_sides, explain_mismatch, finite_sides, generator_sides
from dynmpe.testing.scenes import UNITS, Scene, default_data, scenes, trial_law

_NODES = 4000  # of the quadrature, for each unit
# Relative. Each is above its method's own error, and far below that of a lost term or factor.
_ADJOINT_TOLERANCE = 2e-4
_GENERATOR_TOLERANCE = 5e-3
_FINITE_TOLERANCE = 1e-4
_FINITE_MULTIPLE = 8  # of a small size: enough to tell an exact law from one of first order


def check_kernel(
    kernel: PerturbationKernel | str,
    simulator: Simulator | str | None = None,
    *,
    panel: Panel | None = None,
) -> list[str]:
    """Run every kernel check, and return their names or raise `ConformanceError`.

    Args:
        kernel: A kernel, or its registered name.
        simulator: Supplies the covariates and action that the kernel expects. By default the
            checks try made-up discrete, continuous and vector actions, with covariates x1 to x5.
        panel: Real data to use in place of a simulator's.
    """
    return run_all("kernel", kernel_checks(kernel, simulator, panel=panel))


def kernel_checks(
    kernel: PerturbationKernel | str,
    simulator: Simulator | str | None = None,
    *,
    panel: Panel | None = None,
) -> list[Check]:
    """The checks of `check_kernel`, each a callable whose `str` is its name."""
    if simulator is not None and panel is not None:
        raise OptionError("Give simulator= or panel=, not both.")
    world = None if simulator is None else registry().resolve("simulator", simulator)
    bench = _Bench(registry().resolve("kernel", kernel), world, panel)
    tests = (
        returns_finite_arrays,
        annihilates_constants,
        forward_is_adjoint,
        perturb_matches_backward,
        finite_stencil_matches_perturb,
        size_zero_changes_nothing,
        draws_alike_at_every_size,
        treats_units_separately,
        is_deterministic,
        leaves_inputs_unchanged,
        survives_pickling,
    )
    return bind(tests, bench, bench.kernel)


@dataclass(eq=False)
class _Bench:
    kernel: PerturbationKernel
    simulator: Simulator | None
    panel: Panel | None

    @cached_property
    def data(self) -> Trajectories:
        if self.panel is not None:
            return self.panel.trajectories
        if self.simulator is None:
            return default_data(self.kernel)
        return observed(self.simulator, run(self.simulator, UNITS, 0), UNITS)

    @cached_property
    def scenes(self) -> list[Scene]:
        return scenes(self.kernel, self.data)

    @cached_property
    def parts(self) -> list[tuple[PerturbationKernel, float]]:
        """Each plain kernel, with a small size for it: a difference of two cannot be drawn."""
        plain = (part for _, part in parts_of(self.kernel))
        return [(part, Difference.suited_to(part, self.data).size) for part in plain]

    def answers(self, kernel: PerturbationKernel, scene: Scene) -> list[Array]:
        """Everything that the kernel computes for a scene."""
        stencil, law = scene.stencil(kernel), trial_law(kernel, self.data, scene).law()
        many, rng = scene.repeated(100), np.random.default_rng(0)
        draws = [
            part.perturb(many.history, many.action.copy(), size, rng)
            for (_, part), (_, size) in zip(parts_of(kernel), self.parts, strict=True)
        ]
        weight = kernel.forward(scene.history, scene.action.copy(), law)
        return [stencil.points, stencil.weights, weight, *draws]


def returns_finite_arrays(bench: _Bench) -> None:
    for scene in bench.scenes:
        _, _, weight, *draws = bench.answers(bench.kernel, scene)
        require_values("the result of forward", weight, (len(scene.action),))
        for moved in draws:
            require_values("the result of perturb", moved, scene.repeated(100).action.shape)


def annihilates_constants(bench: _Bench) -> None:
    for scene in bench.scenes:
        fault = Stencil.fault(scene.stencil(bench.kernel), scene.action)
        require(not fault, f"its stencil {fault}.")


def forward_is_adjoint(bench: _Bench) -> None:
    for scene in bench.scenes:
        trial = trial_law(bench.kernel, bench.data, scene)
        forward, backward = adjoint_sides(bench.kernel, scene, trial, _NODES)
        rough = adjoint_sides(bench.kernel, scene, trial, _NODES // 3)
        # A kink in a coefficient limits the quadrature; a coarser rule shows by how much.
        doubt = np.abs(np.array(rough) - [forward, backward]).max()
        slack = _ADJOINT_TOLERANCE * np.abs([forward, backward]).max() + 3 * doubt
        require(
            np.abs(forward - backward).max() <= slack,
            f"E[H f] differs from E[L f] at stage {scene.history.stage}: "
            + explain_mismatch("forward", forward, backward)
            + " forward must return L* pi / pi: -(b pi)' / pi for a drift b, (v pi)'' / (2 pi) "
            "for a variance v, and flow in less flow out for jumps. Coefficients must be "
            "continuous in the action.",
        )


def perturb_matches_backward(bench: _Bench) -> None:
    for part, size in bench.parts:
        jumps = speeds(part, bench.data)[2] > 0
        small = size if jumps else 1e-4 * size  # a rarer jump would only add noise
        for scene in bench.scenes:
            for signed in (small, -small) if traits(KernelTraits, part).reversible else (small,):
                drawn, stated, error = generator_sides(part, scene, signed, jumps)
                slack = _GENERATOR_TOLERANCE * np.abs(stated).max() + error
                require(
                    (np.abs(drawn - stated) <= slack).all(),
                    f"(E f(perturb(a, size)) - f(a)) / size does not tend to L f at stage "
                    f"{scene.history.stage}, for size {signed:.2g}: "
                    + explain_mismatch("perturb", drawn, stated)
                    + " A drift b moves the action by size * b, a variance v adds "
                    "sqrt(size * v) * noise, and a jump has chance size * rate.",
                )


def finite_stencil_matches_perturb(bench: _Bench) -> None:
    for part, small in bench.parts:
        offers, rate = traits(KernelTraits, part), speeds(part, bench.data)[2]
        large = min(_FINITE_MULTIPLE * small, 0.5 / rate if rate else np.inf)
        sizes = (small, large, -large)[: 2 + offers.reversible]
        if offers.finite_stencil is None:
            continue
        for scene, size in product(bench.scenes, sizes):
            if (made := offers.finite_stencil(scene.history, scene.action.copy(), size)) is None:
                continue
            fault = transition_fault(made, scene.action)
            require(not fault, f"its finite stencil {fault}.")
            drawn, stated, error = finite_sides(part, scene, size, made)
            require(
                (np.abs(drawn - stated) <= _FINITE_TOLERANCE * np.abs(stated).max() + error).all(),
                f"finite_stencil is not the law of perturb at stage {scene.history.stage}, for "
                f"size {size:.2g}. It must be exact at every size, and not only for small ones. "
                "Return None to have perturb sampled instead.",
            )


def size_zero_changes_nothing(bench: _Bench) -> None:
    for part, _ in bench.parts:
        for scene in bench.scenes:
            many = scene.repeated(100)
            moved = part.perturb(many.history, many.action.copy(), 0.0, np.random.default_rng(0))
            require(agree([many.action], [moved]), "perturb moves the action at size 0.")


def draws_alike_at_every_size(bench: _Bench) -> None:
    for part, size in bench.parts:
        many, following = bench.scenes[0].repeated(100), set()
        for multiple in (0.5, 1, 2):
            rng = np.random.default_rng(0)
            part.perturb(many.history, many.action.copy(), multiple * size, rng)
            following.add(rng.random())
        require(
            len(following) == 1,
            "perturb takes more or fewer random numbers as size changes, which makes true "
            "effects noisy. Draw for every unit first, then use the draws that you need.",
        )


def treats_units_separately(bench: _Bench) -> None:
    for scene in bench.scenes:
        first = np.array([0])
        alone = Scene(scene.history.take(first), scene.action[first])

        def wave(points: Array, scale: Array = scene.history.space.scale) -> Array:
            return np.sin(points.reshape(len(points), -1) / scale).sum(axis=1)

        together, apart = (each.stencil(bench.kernel).apply(wave) for each in (scene, alone))
        require(
            abs(together[0] - apart[0]) <= 1e-6 * np.abs(together).max(),
            "a unit's stencil depends on the other units in the call. The kernel must be known "
            "in advance: replace statistics of the batch, such as action.mean(), by options.",
        )


def is_deterministic(bench: _Bench) -> None:
    scene = bench.scenes[0]
    require(
        agree(bench.answers(bench.kernel, scene), bench.answers(bench.kernel, scene)),
        "two calls with the same seed differ. Take all randomness from the rng given to perturb, "
        "and keep no state between calls.",
    )


def leaves_inputs_unchanged(bench: _Bench) -> None:
    scene = bench.scenes[0].repeated(100)
    history, scale = scene.history, scene.history.space.scale
    action, step = scene.action.copy(), 1e-3 * scale
    bench.kernel.backward(history, action, step)
    bench.kernel.forward(history, action, trial_law(bench.kernel, bench.data, scene).law())
    for part, size in bench.parts:
        part.perturb(history, action, size, np.random.default_rng(0))
    kept = agree([scene.action, 1e-3 * scale], [action, step], 0)
    require(kept, "it writes into its arguments. Use `action + change`, not `action += change`.")


def survives_pickling(bench: _Bench) -> None:
    scene = bench.scenes[0]
    same = agree(bench.answers(bench.kernel, scene), bench.answers(shipped(bench.kernel), scene))
    require(same, "a pickled copy gives other answers, so worker processes would too.")
