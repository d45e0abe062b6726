"""What dynmpe raises and warns with."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from dynmpe.core.findings import Advice, Finding

_held_back: ContextVar[list[Finding] | None] = ContextVar("held_back", default=None)


class Found(Exception):
    """An exception whose `finding` holds its code, stage, text and advice."""

    code = ""

    def __init__(self, text: Any = "", *advice: Advice, code: str = "", stage: int | None = None):
        made = Finding(code or self.code, str(text), stage, advice, not isinstance(self, Warning))
        self.finding = text if isinstance(text, Finding) else made
        super().__init__(self.finding.text)


class DataError(Found, ValueError):
    """The data cannot answer the question as asked. `finding` says why, as a `Finding`."""

    code = "bad-data"


class OptionError(Found, ValueError):
    """An option is unknown or has a value that is not allowed."""

    code = "bad-option"


class PluginError(Found, RuntimeError):
    """A kernel, learner or simulator is missing a part or broke its protocol."""

    code = "bad-plugin"


class AssumptionWarning(Found, UserWarning):
    """The data cast doubt on an assumption that the interval rests on. It has a `finding` too."""

    code = "doubt"


def warn(*findings: Finding) -> None:
    """Warn of each finding at the user's own line, or hand it to the enclosing `holding_back`."""
    if (held := _held_back.get()) is not None:
        return held.extend(findings)
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dynmpe."):
        frame, level = frame.f_back, level + 1
    for finding in findings:
        warnings.warn(AssumptionWarning(finding), stacklevel=level)


@contextmanager
def holding_back() -> Iterator[list[Finding]]:
    """A list that takes the findings that this thread would warn of."""
    held: list[Finding] = []
    token = _held_back.set(held)
    try:
        yield held
    finally:
        _held_back.reset(token)
