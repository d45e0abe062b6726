"""Turns names into kernels, learners, simulators and checks."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint
from typing import Any

from dynmpe.core import hooks
from dynmpe.core.errors import OptionError, PluginError
from dynmpe.core.options import describe
from dynmpe.discovery import Owner, Plugin, by_precedence, installed

# An object of a kind must have every method of at least one of its groups.
_METHODS: dict[str, list[tuple[str, ...]]] = {
    "kernel": [("backward", "forward", "perturb")],
    "learner": [("fit_outcome",), ("fit_weight",)],
    "simulator": [("simulate",)],
    "check": [("before_fit",), ("after_fit",)],
}


@dataclass(frozen=True)
class Entry:
    """One registered name."""

    kind: str
    name: str
    factory: Callable[..., Any]
    owner: Owner


@dataclass(frozen=True)
class Failure:
    """A plugin, or one of its entries, that could not be loaded."""

    owner: Owner
    reason: str


class Registry:
    """What the given entry points offer. A faulty plugin is recorded and stops no other."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self.entries: list[Entry] = []
        self.failures: list[Failure] = []
        self._plugins: list[Plugin] = []
        for point in points:
            try:
                self._load(Plugin.load(point, hooks))
            except (Exception, SystemExit) as error:
                self.failures.append(Failure(Owner.of(point), f"{type(error).__name__}: {error}"))

    def create(self, kind: str, name: str, options: Mapping[str, Any] | None = None) -> Any:
        """The `kind` registered as `name`, built with `options`."""
        entry = self.find(kind, name)
        try:
            inspect.signature(entry.factory).bind(**(options or {}))
        except TypeError as error:
            if not hasattr(entry.factory, "model_fields"):  # pydantic says it better
                raise OptionError(f"The {kind} {name!r}: {error}.") from None
        made = entry.factory(**(options or {}))
        if missing := _missing_methods(kind, made):
            raise PluginError(f"The {kind} {name!r} of {entry.owner} lacks {missing}.")
        return made

    def find(self, kind: str, name: str) -> Entry:
        """The one entry of that kind and name."""
        of_kind = [entry for entry in self.entries if entry.kind == kind]
        claims = [entry for entry in of_kind if entry.name == name]
        if len(claims) > 1:
            owners = " and ".join(str(entry.owner) for entry in claims)
            raise PluginError(
                f"The {kind} name {name!r} is claimed by {owners}. "
                "Uninstall one of them, or pass the object itself."
            )
        if claims:
            return claims[0]
        known = sorted({entry.name for entry in of_kind})
        message = f"Unknown {kind} {name!r}. Known {kind}s: {', '.join(known) or 'none'}."
        if close := difflib.get_close_matches(name.lower(), known, n=1):
            message += f" Did you mean {close[0]!r}?"
        for failure in self.failures:
            message += f" {failure.owner} did not load: {failure.reason}"
        raise OptionError(message)

    def has_option(self, kind: str, option: str) -> bool:
        """Whether anything of that kind declares the option."""
        factories = (entry.factory for entry in self.entries if entry.kind == kind)
        return any(option in getattr(factory, "model_fields", ()) for factory in factories)

    def resolve(self, kind: str, given: object) -> Any:
        """A name, a class or an object, as an object that follows the protocol of `kind`."""
        if isinstance(given, str):
            return self.create(kind, given)
        made = given() if isinstance(given, type) else given
        if not (missing := _missing_methods(kind, made)):
            return made
        if kind == "learner" and (adapted := self._adapt(made)) is not None:
            return adapted
        raise PluginError(f"{describe(made)} is not a {kind}: it lacks {missing}.")

    def _adapt(self, candidate: object) -> Any:
        """Plugins of equal precedence are all asked, so that none wins by its name."""
        for equals in by_precedence(self._plugins, "dynmpe_adapt_learner"):
            offers = [(plugin.owner, _offer(plugin, candidate)) for plugin in equals]
            claims = [(owner, adapted) for owner, adapted in offers if adapted is not None]
            if len(claims) > 1:
                owners = " and ".join(str(owner) for owner, _ in claims)
                raise PluginError(
                    f"{describe(candidate)} is claimed by {owners}. "
                    "Uninstall one of them, or pass the learner that one of them makes of it."
                )
            if claims:
                return claims[0][1]
        return None

    def _load(self, plugin: Plugin) -> None:
        for kind in _METHODS:
            for offered in getattr(plugin.hooks, f"dynmpe_{kind}s")():
                if not isinstance(offered, Mapping):
                    raise PluginError(f"dynmpe_{kind}s must return a dict of names and classes.")
                for name, factory in offered.items():
                    self._add(Entry(kind, name, factory, plugin.owner))
        self._plugins.append(plugin)

    def _add(self, entry: Entry) -> None:
        if not isinstance(entry.name, str) or not callable(entry.factory):
            problem = "must be a class or a function, under a name that is text"
        elif isinstance(entry.factory, type) and (
            missing := _missing_methods(entry.kind, entry.factory)
        ):
            problem = f"lacks {missing}"
        else:
            self.entries.append(entry)
            return
        self.failures.append(Failure(entry.owner, f"the {entry.kind} {entry.name!r} {problem}."))


def _offer(plugin: Plugin, candidate: object) -> Any:
    try:
        return plugin.hooks.dynmpe_adapt_learner(candidate=candidate)
    except OptionError:
        raise
    except Exception as error:
        raise PluginError(f"{plugin.owner} failed on {describe(candidate)}: {error}") from error


def _missing_methods(kind: str, thing: object) -> str:
    gaps = [[m for m in group if not callable(getattr(thing, m, None))] for group in _METHODS[kind]]
    return " or ".join(", ".join(gap) for gap in gaps) if all(gaps) else ""


@cache
def registry() -> Registry:
    """The plugins installed in this environment, loaded on first use."""
    return Registry(installed())
