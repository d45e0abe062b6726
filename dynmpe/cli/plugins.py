"""`dynmpe plugins`."""

import inspect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dynmpe.cli import flags
from dynmpe.cli.command import Command, Mistake

if TYPE_CHECKING:
    from dynmpe.core.registry import Entry

_KINDS = ("kernel", "learner", "simulator", "check")
_WIDTH = 100


@click.command(cls=Command)
@click.argument("name", required=False)
@flags.as_json
def plugins(name: str | None, as_json: bool) -> Any:
    """List the installed kernels, learners, simulators and checks.

    With NAME, list only that one, and explain each of its options.
    """
    from dynmpe.core.registry import registry

    entries = sorted(registry().entries, key=lambda entry: (entry.kind, entry.name))
    known = ", ".join(sorted({entry.name for entry in entries}))
    entries = [entry for entry in entries if name in (None, entry.name)]
    failures = registry().failures
    if name is not None and not entries:
        broken = "".join(f" {each.owner} did not load: {each.reason}" for each in failures)
        raise Mistake(f"No plugin is called {name!r}. Known: {known}.{broken}")
    listing = {f"{kind}s": [_describe(e) for e in entries if e.kind == kind] for kind in _KINDS}
    listing["failures"] = [{**asdict(each.owner), "reason": each.reason} for each in failures]
    listing["clashes"] = _clashes(entries)
    return listing if as_json else "\n".join(_lines(listing, explain=name is not None)).strip()


def _describe(entry: "Entry") -> dict[str, Any]:
    described = entry.factory() if entry.kind == "check" else entry.factory
    summary = (described.__doc__ or "").strip().partition("\n")[0]
    options = {} if entry.kind == "check" else _options(entry.factory)
    return {"name": entry.name, **asdict(entry.owner), "summary": summary, "options": options}


def _options(factory: Any) -> dict[str, dict[str, Any]]:
    if hasattr(factory, "model_fields"):
        return {
            name: _option(f.is_required(), None if f.default_factory else f.default, f.description)
            for name, f in factory.model_fields.items()
        }
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = (p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: _option(p.default is p.empty, p.default, None) for p in named}


def _option(required: bool, default: Any, description: str | None) -> dict[str, Any]:
    from dynmpe.core.options import describe

    plain = isinstance(default, bool | int | float | str | tuple | list | None)
    shown = None if required else default if plain else describe(default)
    return {"required": required, "default": shown, "description": description}


def _clashes(entries: list["Entry"]) -> list[dict[str, Any]]:
    owners = defaultdict(list)
    for entry in entries:
        owners[entry.kind, entry.name].append(asdict(entry.owner))
    shared = {key: claims for key, claims in owners.items() if len(claims) > 1}
    return [{"kind": kind, "name": name, "owners": by} for (kind, name), by in shared.items()]


def _lines(listing: dict[str, list[dict[str, Any]]], explain: bool) -> Iterator[str]:
    for kind in _KINDS:
        if listing[f"{kind}s"]:
            yield f"\n{kind.capitalize()}s"
        for entry in listing[f"{kind}s"]:
            yield f"  {entry['name']}  ({entry['distribution']} {entry['version']})"
            yield from _indented(entry["summary"])
            settings = {_setting(n, o): o["description"] for n, o in entry["options"].items()}
            if explain:
                for setting, description in settings.items():
                    yield from _indented(f"{setting}: {description}" if description else setting)
            elif kind != "check":
                yield from _indented(f"Options: {', '.join(settings) or 'none'}")
    if listing["failures"] or listing["clashes"]:
        yield "\nProblems"
    for failure in listing["failures"]:
        yield f"  {_owner(failure)} did not load: {failure['reason']}"
    for clash in listing["clashes"]:
        owners = " and ".join(map(_owner, clash["owners"]))
        yield f"  The {clash['kind']} name {clash['name']!r} is claimed by {owners}."


def _setting(name: str, option: dict[str, Any]) -> str:
    """An option and its default, as it would be typed."""
    default = option["default"]
    if option["required"] or default is None:
        return f"{name} (required)" if option["required"] else name
    if isinstance(default, tuple | list):
        return f"{name}={','.join(map(str, default))}"
    return f"{name}={str(default).lower() if isinstance(default, bool) else default}"


def _indented(text: str) -> list[str]:
    return click.wrap_text(text, _WIDTH, " " * 6, " " * 8).splitlines()


def _owner(owner: dict[str, Any]) -> str:
    return f"{owner['distribution']} {owner['version']} (plugin {owner['plugin']!r})"
