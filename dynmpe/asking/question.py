"""What the user gave to `ask`, sorted by what it is an option of."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any

from dynmpe.core.errors import OptionError
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.files.tables import name_list

LAYOUT = tuple(inspect.signature(Panel.from_long).parameters)[1:]
FITTING = tuple(each.name for each in fields(Settings))
CHOOSABLE_KERNELS = ("shift", "step", "jump")


@dataclass(frozen=True)
class Question:
    """Options as the user gave them. None of them is ever changed.

    Attributes:
        layout: Those of `Panel.from_long`, the roles included.
        fitting: Those of `estimate`.
        nudge: Those of the kernel.
        file: The path of the log, as it was typed.
        typed: Flags for the repeating command, by the option that they stand in for, if any.
    """

    layout: Mapping[str, Any]
    fitting: Mapping[str, Any]
    nudge: Mapping[str, Any]
    file: str | None = None
    typed: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Mapping[str, Any], file: str | None = None) -> "Question":
        """From options of any kind. None leaves the choice to `ask`."""
        given = {name: value for name, value in options.items() if value is not None}
        nudge = {name: given[name] for name in given if name not in (*LAYOUT, *FITTING)}
        for name in nudge:
            if not registry().has_option("kernel", name):
                close = get_close_matches(name, [*LAYOUT, *FITTING], n=1)
                raise OptionError(
                    f"ask has no option {name!r}. It takes those of Panel.from_long, of estimate "
                    f"and of the kernel.{f' Did you mean {close[0]!r}?' if close else ''}"
                )
        layout, fitting = (
            {n: given[n] for n in names if n in given} for names in (LAYOUT, FITTING)
        )
        return cls(layout, fitting, nudge, file)

    def __post_init__(self) -> None:
        Settings.of(**self.fitting)
        if not self.actions or "outcome" not in self.layout:
            raise OptionError("action= and outcome= must each name a column.", "action", "outcome")
        if "time" not in self.layout and "unit" not in self.layout:
            text = "Name the period's column with time=, and that of the units, if any, with unit=."
            raise OptionError(text, "time", "unit")
        if "policy" in self.fitting and len(self.actions) > 1:
            raise OptionError("policy= is the law of one action. Ask about each alone.", "policy")
        if self.nudge and not isinstance(self.fitting.get("kernel", ""), str):
            raise OptionError(f"kernel= is already built, so give {min(self.nudge)} to it instead.")
        if not (self.kernels or "kernel" in self.fitting):
            raise OptionError(
                f"No kernel among {', '.join(CHOOSABLE_KERNELS)} takes {' and '.join(self.nudge)}. "
                "Name the one that does with kernel=, or leave an option out.",
                "kernel",
            )

    @property
    def actions(self) -> list[Hashable]:
        return list(dict.fromkeys(name_list(self.layout.get("action"))))

    @property
    def given(self) -> dict[str, Any]:
        return {**self.nudge, **self.layout, **self.fitting}

    @property
    def kernels(self) -> list[str]:
        """Those that `ask` may choose: none if one is given, else those that take the options."""
        if "kernel" in self.fitting:
            return []
        return [name for name in CHOOSABLE_KERNELS if options_of(name) >= set(self.nudge)]

    def about(self, action: Hashable) -> "Question":
        """The question for one of several actions. The others are adjusted for, and so held."""
        others = [each for each in self.actions if each != action]
        covariates = [*name_list(self.layout.get("covariates")), *others]
        return replace(self, layout={**self.layout, "action": action, "covariates": covariates})


def options_of(kernel: str) -> set[str]:
    return set(getattr(registry().find("kernel", kernel).factory, "model_fields", ()))
