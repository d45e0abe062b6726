"""The estimators and splitters that a user's model is made of."""

from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple


class Part(NamedTuple):
    """An estimator or splitter, and the (owner, name of its setting) pairs that lead to it."""

    thing: Any
    within: tuple[tuple[Any, str], ...]


def name_of(model: Any) -> str:
    """The model's class, or a pipeline's steps."""
    if hasattr(model, "steps"):
        return f"Pipeline({', '.join(name_of(step) for _, step in model.steps)})"
    return model if isinstance(model, str) else type(model).__name__


def settings_of(thing: Any) -> dict[str, Any]:
    """Its parameters, or the attributes of an object that does not declare any."""
    if hasattr(thing, "get_params"):
        return {name: value for name, value in thing.get_params().items() if "__" not in name}
    return dict(getattr(thing, "__dict__", {}))


def parts(model: Any, besides: Iterable[Part] = ()) -> list[Part]:
    """The model and each part of it once, those that only a search's grid holds included."""
    seen = {id(part.thing) for part in besides}

    def walk(thing: Any, within: tuple[tuple[Any, str], ...]) -> Iterator[Part]:
        if isinstance(thing, dict | list | tuple):
            for item in thing.values() if isinstance(thing, dict) else thing:
                yield from walk(item, within)
        elif _is_part(thing) and id(thing) not in seen:
            seen.add(id(thing))
            yield Part(thing, within)
            for name, value in settings_of(thing).items():
                yield from walk(value, (*within, (thing, name)))

    return list(walk(model, ()))


def _is_part(thing: Any) -> bool:
    if isinstance(thing, str | bytes | type | ModuleType):
        return False
    return any(hasattr(thing, method) for method in ("fit", "split", "get_params"))
