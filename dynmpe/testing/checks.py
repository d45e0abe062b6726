"""A named check, and how a list of them is run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from dynmpe.core.errors import PluginError
from dynmpe.core.options import describe
from dynmpe.core.trajectories import Array

T = TypeVar("T")


class ConformanceError(AssertionError, PluginError):
    """A kernel, learner or simulator failed a conformance check."""


@dataclass(frozen=True, eq=False)
class Check:
    """One requirement on one subject. Call it; it returns nothing or raises."""

    test: Callable[[Any], None]
    bench: Any
    subject: str

    def __call__(self) -> None:
        try:
            self.test(self.bench)
        except ConformanceError:
            raise
        except Exception as error:
            raise ConformanceError(f"it raised {type(error).__name__}: {error}") from error

    def __repr__(self) -> str:
        return self.test.__name__


def bind(tests: Iterable[Callable[[T], None]], bench: T, subject: object) -> list[Check]:
    """Each test as a check of `subject`, on data that they share."""
    return [Check(test, bench, describe(subject)) for test in tests]


def run_all(kind: str, checks: Sequence[Check]) -> list[str]:
    """The names of the checks if all pass. The first is a precondition of the others."""
    failures: list[tuple[Check, ConformanceError]] = []
    for check in checks:
        try:
            check()
        except ConformanceError as error:
            failures.append((check, error))
            if check is checks[0]:
                break
    if failures:
        report = "".join(f"\n- {check}: {error}" for check, error in failures)
        message = f"The {kind} {checks[0].subject} does not conform.{report}"
        raise ConformanceError(message) from failures[0][1].__cause__
    return [str(check) for check in checks]


def require(condition: Any, problem: str) -> None:
    """Fail the running check unless `condition` holds."""
    if not condition:
        raise ConformanceError(problem)


def require_values(name: str, values: Any, shape: tuple[int, ...]) -> None:
    """Fail unless `values` is a finite array of that shape."""
    require(isinstance(values, np.ndarray), f"{name} is a {type(values).__name__}, not an array.")
    require(values.shape == shape, f"{name} has shape {values.shape}; it must have {shape}.")
    require(np.isfinite(values).all(), f"{name} holds NaN or infinity.")


def agree(one: Iterable[Array], other: Iterable[Array], tolerance: float = 1e-10) -> bool:
    """Whether arrays match pair by pair, to a share of the largest value in each."""
    return all(
        np.shape(a) == np.shape(b)
        and np.allclose(a, b, rtol=0, atol=tolerance * np.max(np.abs(a), initial=0))
        for a, b in zip(one, other, strict=True)
    )


def shipped(thing: T) -> T:
    """The copy that a worker process would get."""
    try:
        return cloudpickle.loads(cloudpickle.dumps(thing))
    except Exception as error:
        raise ConformanceError(
            f"it cannot be pickled, so it cannot reach a worker process ({error}). Keep open "
            "files, locks and connections out of its attributes."
        ) from error
