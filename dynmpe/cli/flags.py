"""Flags that several commands share, and the objects that they stand for."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeAlias

import click

import dynmpe
from dynmpe.cli.command import Mistake, as_flags
from dynmpe.cli.values import build, join_names, parse_options, parse_value, read_pairs
from dynmpe.core.errors import OptionError
from dynmpe.core.settings import Settings

Decorator: TypeAlias = Callable[[Any], Any]
_POLICIES = {"gaussian": "Gaussian", "discrete": "Discrete"}
_LEARNERS = ("learner", "outcome_learner", "weight_learner")
_EVERY_UNIT = "\0"  # --period-effects without a column: no argument can hold this
_FIELDS = {field.name: field for field in fields(Settings)}
_OWN_FLAGS = ("logarithms", "period_effects")
_PLAIN = [
    name for name, field in _FIELDS.items() if field.type is not Any and name not in _OWN_FLAGS
]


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


def _setting(name: str) -> Decorator:
    """The flag of a field of Settings, which validates it."""
    field, flag = _FIELDS[name], name.replace("_", "-")
    text = f"{field.metadata['help']}{f'  [default: {field.default}]' * bool(field.default)}"
    if name in _LEARNERS:
        return with_options(f"--{flag}", field.metadata["help"], default=field.default)
    if field.type in (bool, bool | None):
        return click.option(f"--{flag}/--no-{flag}", default=None, help=text)
    return click.option(f"--{flag}", metavar="N", help=text)


def _level(context: click.Context, _: click.Parameter, level: float) -> float:
    from dynmpe.inference.estimates import check_level

    try:
        return check_level(level)
    except OptionError as error:
        raise click.BadParameter(as_flags(error.finding, context.command)) from None


seed = count("--seed", 0, 0, "Fixes the result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
simulator = together(click.argument("simulator"), options_of("simulator"))
policy = with_options(
    "--policy",
    "The logging policy, if known. Its options are columns or numbers: mean, sd and bounds for "
    "gaussian; probabilities for discrete.",
    type=click.Choice(list(_POLICIES), case_sensitive=False),
    metavar=None,
)
fitting = together(
    *map(_setting, [*_LEARNERS, *_PLAIN]),
    click.option(
        "--period-effects",
        is_flag=False,
        flag_value=_EVERY_UNIT,
        metavar="[COLUMN]",
        help=f"{_FIELDS['period_effects'].metadata['help']}  [default: where the log allows]",
    ),
    click.option("--no-period-effects", is_flag=True, help="Do not allow for that."),
    click.option(
        "--logarithms",
        multiple=True,
        metavar="COLUMNS",
        help="Columns that are natural logarithms; '' for none.  [default: guessed, and said so]",
    ),
    click.option(
        "--level", default=0.95, show_default=True, callback=_level, help="Of the intervals."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask scheduler's workers."),
)


def fitting_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments that the `fitting` flags stand for. Unset ones are left out."""
    options = {name: parse_value(str(given[name])) for name in _PLAIN if given[name] is not None}
    if given["logarithms"]:
        options["logarithms"] = join_names(given["logarithms"])
    if (column := given["period_effects"]) is not None:
        if given["no_period_effects"]:
            raise click.UsageError("Give either --period-effects or --no-period-effects.")
        options["period_effects"] = column == _EVERY_UNIT or column
    elif given["no_period_effects"]:
        options["period_effects"] = False
    Settings.of(**options)  # a mistake is named before any file is read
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


def policy_option(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword argument that the `policy` flags stand for, if they are set."""
    if not is_named(given, "policy"):
        return {}
    return {"policy": _policy(given["policy"], given["policy_option"])}


def _policy(name: str, pairs: Mapping[str, str]) -> Any:
    law = getattr(dynmpe.policies, _POLICIES[name])
    required = {option for option, field in law.model_fields.items() if field.is_required()}
    if not required <= set(pairs) <= set(law.model_fields):
        forms = {option: f"--policy-option {option}=..." for option in law.model_fields}
        usage = (form if option in required else f"[{form}]" for option, form in forms.items())
        raise Mistake(f"--policy {name} takes {' '.join(usage)}")
    return law(**parse_options(law, pairs))
