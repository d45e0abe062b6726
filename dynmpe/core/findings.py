"""Doubts and refusals as values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeAlias

Advice: TypeAlias = Mapping[str, Any] | str


@dataclass(frozen=True)
class Finding:
    """A doubt about an answer, or a reason to give none.

    Attributes:
        code: Names the kind of finding, and never changes.
        text: The cause and the way out, for a reader.
        stage: The first stage that it concerns, counted from 1, or None for the whole panel.
        advice: The options that `text` names, as a dict for each way out: `{"horizon": 5}`, or
            `{"kernel": "jump", "to": 1}` for `Jump(to=1)`. None is a value left to the user, and
            a bare name may be given for that.
        refuses: Whether it stops the estimate, as a `DataError`.
    """

    code: str
    text: str
    stage: int | None = None
    advice: Iterable[Any] = field(default=(), hash=False)
    refuses: bool = False

    def __post_init__(self) -> None:
        ways = tuple({way: None} if isinstance(way, str) else dict(way) for way in self.advice)
        object.__setattr__(self, "advice", ways)
        object.__setattr__(self, "stage", None if self.stage is None else int(self.stage))

    def after(self, opening: str) -> "Finding":
        """The same finding, with some words before its text."""
        return replace(self, text=opening + self.text)

    def worded(self, spell: Callable[[dict[str, Any]], str]) -> str:
        """The text, with its advice spelled another way than in Python, such as by flags."""
        text = self.text
        for way in self.advice:
            for part in [way] if "kernel" in way else ({name: way[name]} for name in way):
                for end in " .,;:)":  # so that a bare `stages=` is not found in `stages=(1, 2)`
                    text = text.replace(in_python(part) + end, spell(part) + end)
        return text


def in_python(way: Mapping[str, Any]) -> str:
    """Advice as a message writes it: `where=`, `gaps="close"` or `Jump(to='high')`."""
    (name, value), *rest = way.items()
    if rest:
        return f"{value.title()}({', '.join(f'{key}={given!r}' for key, given in rest)})"
    shown = f'"{value}"' if isinstance(value, str) else "" if value is None else value
    return f"{name}={shown}"


def listed(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, for a message."""
    first = list(islice(items, limit + 1))
    shown = (repr(str(item)[:60]) if isinstance(item, str) else str(item) for item in first[:limit])
    return ", ".join(shown) + (", ..." if len(first) > limit else "")
