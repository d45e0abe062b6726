"""Flags that several commands share, and the objects that they stand for."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import click

from dynmpe.cli.values import build, parse_value, read_pairs

Decorator: TypeAlias = Callable[[Any], Any]
_LEARNERS = ("learner", "outcome_learner", "weight_learner")
_PASSED_ON = ("discount", "folds", "repeats", "seed", "lags", "max_lag", "n_jobs", "progress")


def together(*decorators: Decorator) -> Decorator:
    """Several flags as one decorator, listed in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def with_options(flag: str, text: str, **settings: Any) -> Decorator:
    """`--thing NAME`, and `--thing-option NAME=VALUE` for its options."""
    named = click.option(flag, help=text, show_default=True, **{"metavar": "NAME", **settings})
    return together(named, options_of(flag[2:]))


def options_of(thing: str) -> Decorator:
    return click.option(
        f"--{thing}-option",
        multiple=True,
        metavar="NAME=VALUE",
        callback=read_pairs,
        help=f"An option of the {thing.replace('-', ' ')}. Repeat for more.",
    )


def count(flag: str, least: int, default: int | None, text: str) -> Decorator:
    kind = click.IntRange(min=least)
    return click.option(flag, type=kind, metavar="N", default=default, show_default=True, help=text)


def _level(_: click.Context, __: click.Parameter, level: float) -> float:
    if not 0 < level < 1:
        raise click.BadParameter(f"must lie between 0 and 1, such as 0.95; got {level:g}.")
    return level


seed = count("--seed", 0, 0, "Fixes the result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
simulator = together(click.argument("simulator"), options_of("simulator"))
fitting = together(
    click.option(
        "--discount", default=1.0, show_default=True, help="A stage's weight against the last's."
    ),
    with_options("--learner", "What fits the outcome model and the weights.", default="auto"),
    with_options("--outcome-learner", "Another learner for the outcome model."),
    with_options("--weight-learner", "Another learner for the weights."),
    count("--folds", 2, 5, "Cross-fitting folds."),
    count("--repeats", 1, 1, "How many random splits to average."),
    count("--lags", 1, 1, "Split the effect into this many lags, and the rest."),
    count("--max-lag", 0, None, "Ignore effects past this lag, which changes the target."),
    click.option(
        "--history", metavar="N|full", help="Past stages kept whole; older ones are summarised."
    ),
    click.option(
        "--level", default=0.95, show_default=True, callback=_level, help="Of the intervals."
    ),
    seed,
    click.option(
        "--n-jobs", default=-1, show_default=True, help="Local workers; -1 uses every core."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask scheduler's workers."),
    click.option(
        "--progress/--no-progress", default=None, help="Show a bar.  [default: on a terminal]"
    ),
)


def fitting_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments that the `fitting` flags stand for. Unset ones are left out."""
    options = {name: given[name] for name in _PASSED_ON if given[name] is not None}
    if given["history"] is not None:
        options["history"] = parse_value(given["history"])
    for role in _LEARNERS:
        if is_named(given, role):
            options[role] = build("learner", given[role], given[f"{role}_option"])
    return options


def is_named(given: Mapping[str, Any], thing: str) -> bool:
    """Whether a `with_options` flag is set. Options without it would be lost, and are refused."""
    if given[thing] is None and given[f"{thing}_option"]:
        flag = f"--{thing.replace('_', '-')}"
        raise click.UsageError(f"{flag}-option needs {flag}.")
    return given[thing] is not None
