"""Running a simulator, and holding it to its protocol."""

from numbers import Integral
from typing import Any

import numpy as np

from dynmpe.core.errors import DataError, OptionError, PluginError
from dynmpe.core.logbook import Logbook
from dynmpe.core.options import describe
from dynmpe.core.protocols import Nudge, PerturbationKernel, Simulator
from dynmpe.core.registry import registry
from dynmpe.core.traits import SimulatorTraits, traits
from dynmpe.core.trajectories import Trajectories
from dynmpe.data.panel import Panel

MAX_CELLS = 1_000_000_000  # 8 GB
_SMALL_PANEL = 10_000  # units, which need no trial run to be known to fit


def simulate(simulator: Simulator | str, units: int, seed: int = 0) -> Panel:
    """A panel logged under a simulator's baseline policy.

    Args:
        simulator: A simulator, or its registered name.
        units: How many units to draw.
        seed: Fixes the draw.
    """
    world = registry().resolve("simulator", simulator)
    require_panel_size(world, units, 1)
    require_count("seed", seed, 0)
    return Panel.from_trajectories(observed(world, run(world, units, seed), units))


def run(simulator: Simulator, units: int, seed: Any, nudge: Nudge | None = None) -> Logbook:
    """One run, from a fresh generator. Whatever the simulator gets wrong is put in its name."""
    try:
        log = simulator.simulate(units, np.random.default_rng(seed), nudge)
    except (DataError, OptionError, MemoryError):
        raise
    except PluginError as error:
        raise PluginError(f"While running the simulator {describe(simulator)}: {error}") from error
    except Exception as error:
        raise fault(simulator, f"raised {type(error).__name__}: {error}") from error
    if not isinstance(log, Logbook):
        raise fault(simulator, f"returned {type(log).__name__}; it must return its Logbook")
    for name in ("weight", "cluster"):
        values = getattr(log, name)
        if values is not None and np.shape(values) != (units,):
            raise fault(simulator, f"set a {name} of shape {np.shape(values)}, not ({units},)")
    if log.weight is not None and not np.all(np.isfinite(log.weight) & np.greater(log.weight, 0)):
        raise fault(simulator, "set a weight that is not a positive number")
    return log


def observed(simulator: Simulator, log: Logbook, units: int) -> Trajectories:
    """The run as an analyst would see it, checked."""
    try:
        with np.errstate(invalid="ignore"):
            data = log.trajectories()
    except (PluginError, ValueError) as error:
        raise fault(simulator, f"left a Logbook that cannot be read: {error}") from error
    if data.units != units:
        raise fault(simulator, f"logged {data.units} units when asked for {units}")
    schema = data.schema
    for names, values in (
        (schema.covariates, data.covariates),
        (schema.action.names, data.actions),
        ((schema.outcome,), data.outcomes[:, None]),
    ):
        for stage, column in np.argwhere(~np.isfinite(values).all(axis=-1))[:1]:
            where = f"{names[column]!r} at stage {stage + 1}"
            raise fault(simulator, f"logged NaN or infinity for {where}")
    levels = schema.action.levels
    if levels is not None and not np.isin(data.logged_actions()[:, 0], levels).all():
        raise fault(simulator, f"logged an action outside its levels {levels.tolist()}")
    return data


def fault(simulator: Simulator, problem: str) -> PluginError:
    """The error for a simulator that broke its protocol."""
    return PluginError(f"The simulator {describe(simulator)} {problem.rstrip('.')}.")


def kernel_for(simulator: Simulator, kernel: object) -> PerturbationKernel:
    """The kernel asked for, or else the simulator's own, or else a shift."""
    if kernel is None:
        kernel = traits(SimulatorTraits, simulator).kernel
    return registry().resolve("kernel", "shift" if kernel is None else kernel)


def cells_a_unit(data: Trajectories) -> int:
    """How many numbers one trajectory holds."""
    return data.horizon * (data.covariates.shape[1] + data.actions.shape[1] + 1)


def require_panel_size(simulator: Simulator, units: Any, least: int) -> None:
    """Refuse, before drawing it, a panel that no memory would hold."""
    require_count("units", units, least)
    if units <= _SMALL_PANEL:
        return
    most = MAX_CELLS // cells_a_unit(observed(simulator, run(simulator, 200, 0), 200))
    if units > most:
        raise OptionError(
            f"{units:,} units are too many: a simulated panel holds at most {MAX_CELLS:,} numbers, "
            f"which is {most:,} units of {describe(simulator)}. Draw it in parts, a seed each."
        )


def require_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    """Refuse anything but a whole number in a range."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        allowed = f"of at least {least}" if np.isinf(most) else f"from {least} to {most:,}"
        raise OptionError(f"{name} must be a whole number {allowed}, got {value!r}.")
