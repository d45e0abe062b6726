"""The hooks that a plugin may implement, in a module named in the `dynmpe` entry-point group."""

from collections.abc import Callable, Mapping

import pluggy

from dynmpe.core.protocols import NuisanceLearner, PerturbationKernel, Simulator

hookspec = pluggy.HookspecMarker("dynmpe")
hookimpl = pluggy.HookimplMarker("dynmpe")


@hookspec
def dynmpe_kernels() -> Mapping[str, Callable[..., PerturbationKernel]] | None:
    """Kernels by name. Each value is called with the user's options as keywords."""


@hookspec
def dynmpe_learners() -> Mapping[str, Callable[..., NuisanceLearner]] | None:
    """Learners by name. Each value is called with the user's options as keywords."""


@hookspec
def dynmpe_simulators() -> Mapping[str, Callable[..., Simulator]] | None:
    """Simulators by name. Each value is called with the user's options as keywords."""


@hookspec
def dynmpe_checks() -> Mapping[str, Callable[[], object]] | None:
    """Checks by name. Each value makes a `Check` from no arguments, and all run in every fit."""


@hookspec(firstresult=True)
def dynmpe_adapt_learner(candidate: object) -> NuisanceLearner | None:
    """A learner that wraps another library's model passed as `learner=`, or None to pass.

    Plugins are asked before the built-in adapter, which takes anything with `fit` and `predict`.
    If two take the same model, `PluginError` names both, unless `hookimpl(tryfirst=True)` or
    `hookimpl(trylast=True)` puts one before the other.
    """
