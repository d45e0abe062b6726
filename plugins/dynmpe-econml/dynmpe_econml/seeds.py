"""Seeds an estimator and everything inside it."""

from collections.abc import Iterator
from typing import Any


def seed_parts(estimator: Any, seed: int) -> None:
    """Set each `random_state` that is None: in models, splitters and the grids of searches."""
    for part in list(_parts(estimator, set())):
        if getattr(part, "random_state", seed) is None:
            if hasattr(part, "set_params") and "random_state" in part.get_params(deep=False):
                part.set_params(random_state=seed)
            else:
                part.random_state = seed


def _parts(thing: Any, seen: set[int]) -> Iterator[Any]:
    if id(thing) in seen or isinstance(thing, type | str):
        return
    if isinstance(thing, dict | list | tuple):
        inside = thing.values() if isinstance(thing, dict) else thing
    elif hasattr(thing, "fit") or hasattr(thing, "split"):
        yield thing
        inside = getattr(thing, "__dict__", {}).values()
    else:
        return
    seen.add(id(thing))
    for part in inside:
        yield from _parts(part, seen)
