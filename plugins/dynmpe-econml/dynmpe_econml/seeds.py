"""Seeds an estimator and everything inside it."""

from typing import Any


def seed_parts(thing: Any, seed: int) -> None:
    """Set each `random_state` that is None: in models, splitters and the grids of searches."""
    if isinstance(thing, dict):
        inside = list(thing.values())
    elif isinstance(thing, list | tuple):
        inside = list(thing)
    elif isinstance(thing, type) or not any(hasattr(thing, m) for m in ("fit", "split")):
        return
    else:
        settings = getattr(thing, "__dict__", {})
        if settings.get("random_state", seed) is None:
            if hasattr(thing, "set_params") and "random_state" in thing.get_params(deep=False):
                thing.set_params(random_state=seed)
            else:
                thing.random_state = seed
        inside = list(settings.values())
    for part in inside:
        seed_parts(part, seed)
