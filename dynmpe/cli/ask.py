"""`dynmpe ask`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from dynmpe.cli import flags, showing, table
from dynmpe.cli.command import ON_STDERR, Command
from dynmpe.cli.paths import check_outputs
from dynmpe.cli.scheduler import connected
from dynmpe.cli.values import parse_options
from dynmpe.core.errors import holding_back

_OBJECTS = ("learner", "outcome_learner", "weight_learner", "policy")
_SHOWN = (
    "level",
    "size",
    "by_stage",
    "by_group",
    "bins",
    "at_start",
    "simultaneous",
    "diagnostics",
)
_LONGEST_LABEL = 40


@click.command(cls=Command)
@table.long_layout
@flags.with_options("--kernel", "The nudge. Naming it settles it; its options alone do not.")
@flags.policy
@flags.fitting
@table.reading
@showing.options
def ask(**given: Any) -> Any:
    """Answer from a file, given only the roles of its columns.

    Every option that is not given is chosen from the log's shape and its action. The output says
    why, shows a regression beside the answer, and ends with the `dynmpe estimate` command that
    repeats it. COLUMNS are separated by commas, and may be expressions, such as 'log(price / cpi)'.

    \b
      dynmpe ask log.csv --unit store --time week --action price --outcome sales --covariates x,z

    \b
    A row for each sale:
      dynmpe ask till.csv --unit store --time sold_at --every week --action price --outcome units
    """
    from dynmpe.asking.answering import answer, examine
    from dynmpe.asking.question import Question
    from dynmpe.core.traits import KernelTraits, traits
    from dynmpe.report import several
    from dynmpe.report.nudge import check_size
    from dynmpe.results.result import digest_of

    check_size(given["size"], None)
    options = flags.fitting_options(given) | flags.policy_option(given)
    options |= table.long_options(given) | {"kernel": given["kernel"]}
    question = Question.of(options, str(given["file"]))
    question = replace(question, nudge=_nudge(given), typed=_typed(given))
    outputs = {str(name): _outputs(given, question.actions, name) for name in question.actions}
    for paths in outputs.values():
        check_outputs({f"--{name}": path for name, path in paths.items()}, given["file"])
    with holding_back() as doubts:
        rows = table.read(given)
    if given["unit"] in rows.columns:  # its name may hold a comma
        question = replace(question, layout={**question.layout, "unit": given["unit"]})
    examined, groupings = examine(rows, question, doubts), {}
    for name, each in examined.items():
        check_size(given["size"], traits(KernelTraits, each.settings.kernel).nudge_kind)
        groupings[name] = showing.groupings(each.panel, given, vars(each.settings))
    with connected(given["scheduler"]) as client:
        results = answer(examined, doubts, client)

    shown = {n: showing.show(results[n], groupings[n], given | outputs[n]) for n in results}
    if len(results) == 1:
        (only,) = shown.values()
        return only if given["as_json"] else "\n\n".join(only)
    if given["as_json"]:
        return {"actions": shown}
    digests = {
        name: digest_of(each, given["level"], given["size"]) for name, each in results.items()
    }
    warned = ON_STDERR.format(sum(len(each.warnings) for each in results.values()))
    tables = (f"For {name}. {part}" for name, parts in shown.items() for part in parts[1:])
    return "\n\n".join([several.text(digests, warned), *tables])


def _nudge(given: Mapping[str, Any]) -> dict[str, Any]:
    """The kernel's options, read as the first kernel that takes them all would read them."""
    from dynmpe.asking.question import CHOOSABLE_KERNELS, options_of
    from dynmpe.core.registry import registry

    pairs = given["kernel_option"]
    takers = (name for name in CHOOSABLE_KERNELS if options_of(name) >= set(pairs))
    name = given["kernel"] or next(takers, CHOOSABLE_KERNELS[0])
    return parse_options(registry().find("kernel", name).factory, pairs)


def _typed(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """The flags that the repeating command takes over as they were typed."""
    typed: dict[str, list[str]] = {}
    for flag in click.get_current_context().command.params:
        name, value = str(flag.name), given[str(flag.name)]
        owner = name.removesuffix("_option")
        if owner not in (*_OBJECTS, *table.READING, *_SHOWN):
            continue
        words = typed.setdefault(owner, [])
        if isinstance(value, bool):
            words += flag.opts if value else flag.secondary_opts
        elif isinstance(value, dict):
            words += [word for pair in value.items() for word in (flag.opts[0], "=".join(pair))]
        elif value is not None and value != flag.default:
            uses = value if flag.multiple else [value]
            words += [word for each in uses for word in (flag.opts[0], str(each))]
    return typed


def _outputs(given: Mapping[str, Any], actions: list[Any], action: Any) -> dict[str, Path | None]:
    """The paths to write. With several actions each has its own, as in report-2-radio.html."""
    paths = {name: given[name] for name in ("report", "save")}
    if len(actions) == 1:
        return paths
    label = re.sub(r"\W+", "_", str(action)).strip("_")[:_LONGEST_LABEL]
    ending = f"-{actions.index(action) + 1}-{label}"
    return {name: path and path.with_stem(path.stem + ending) for name, path in paths.items()}
