"""Finds installed plugins and binds each to its hooks. What the hooks return is for `core`."""

from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from types import ModuleType
from typing import Any

import pluggy


@dataclass(frozen=True)
class Owner:
    """The entry point, and its distribution, that something came from."""

    plugin: str
    distribution: str
    version: str

    @classmethod
    def of(cls, point: EntryPoint) -> "Owner":
        source = point.dist
        return cls(point.name, *((source.name, source.version) if source else ("?", "?")))

    def __str__(self) -> str:
        return f"{self.distribution} {self.version} (plugin {self.plugin!r})"


@dataclass(frozen=True)
class Plugin:
    """A loaded `module`, whose `hooks` call no other plugin's."""

    owner: Owner
    module: object
    hooks: Any

    @classmethod
    def load(cls, point: EntryPoint, specs: ModuleType) -> "Plugin":
        # One manager a plugin: pluggy would otherwise skip a repeated entry-point name, and
        # one plugin's exception would abort the hook call for all.
        module, manager = point.load(), pluggy.PluginManager("dynmpe")
        manager.add_hookspecs(specs)
        manager.register(module, point.name)
        known = ", ".join(name for name in dir(specs) if name.startswith("dynmpe_"))
        try:
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            problem = str(error)
        else:
            if manager.get_hookcallers(module):
                return cls(Owner.of(point), module, manager.hook)
            problem = "it has no hook marked @dynmpe.hookimpl"
        raise pluggy.PluginValidationError(module, f"{problem}. The hooks are {known}.")


def installed() -> list[EntryPoint]:
    """The entry points of this environment, in an order that is the same everywhere."""
    return sorted(entry_points(group="dynmpe"), key=lambda point: (point.name, point.value))


def by_precedence(plugins: list[Plugin], hook: str) -> list[list[Plugin]]:
    """Those that have `hook`, in groups of equals: `tryfirst`, plain, `trylast`, then built-in."""
    groups: dict[tuple[bool, int], list[Plugin]] = {}
    for plugin in plugins:
        for marks in getattr(plugin.hooks, hook).get_hookimpls()[-1:]:
            rank = plugin.owner.distribution == "dynmpe", marks.trylast - marks.tryfirst
            equals = groups.setdefault(rank, [])
            # A module listed under two names is not its own rival.
            if all(other.module is not plugin.module for other in equals):
                equals.append(plugin)
    return [groups[rank] for rank in sorted(groups)]
