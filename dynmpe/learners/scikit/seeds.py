"""Makes a user's model follow the seed."""

import random
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from dynmpe.learners.scikit.parts import Part, settings_of

_SEED_NAMES = ("random_state", "random_seed", "seed")
_GRIDS = ("param_grid", "param_distributions")
_globals_in_use = threading.Lock()


def seed_parts(parts: list[Part], seed: int) -> None:
    """Seed every part that has no seed, splitters and the candidates of a search included."""
    earlier = Counter[type]()
    for thing, _ in parts:
        settings = settings_of(thing)
        names = [name for name in _SEED_NAMES if name in settings]
        if names and all(settings[name] is None for name in names):
            # With one seed, an ensemble of like members would be the same model many times.
            own = (seed + earlier[type(thing)]) % 2**31
            earlier[type(thing)] += 1
            if hasattr(thing, "set_params"):
                thing.set_params(**{names[0]: own})
            else:
                vars(thing)[names[0]] = own
        for grids in (settings.get(name, ()) for name in _GRIDS):
            for grid in [grids] if isinstance(grids, dict) else grids:
                for key, values in grid.items():
                    if key.rpartition("__")[2] in _SEED_NAMES and isinstance(values, list | tuple):
                        grid[key] = [seed if value is None else value for value in values]


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators, for parts that take no seed, and put them back afterwards.

    A fit that overlaps another thread's goes without: they would rewind each other's draws, and
    waiting would put every user's threads in single file. Workers never overlap such fits.
    """
    with ExitStack() as stack:
        if _globals_in_use.acquire(blocking=False):
            stack.callback(_globals_in_use.release)
            stack.callback(random.setstate, random.getstate())
            random.seed(seed)
            stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
            np.random.seed(seed)  # noqa: NPY002
            if generator := getattr(sys.modules.get("torch"), "default_generator", None):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        yield
