"""The flags that say what to show of a result, and the showing."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import click

import dynmpe
from dynmpe.cli import flags
from dynmpe.cli.command import ON_STDERR, Mistake, as_flags, note
from dynmpe.cli.paths import OUTPUT
from dynmpe.cli.values import parse_value, split_names
from dynmpe.core.errors import holding_back
from dynmpe.core.findings import Finding
from dynmpe.core.settings import Settings

Tables = dict[str, Any]


options = flags.together(
    click.option(
        "--size",
        type=float,
        metavar="N",
        help="The nudge that the answer speaks of, as a multiple of the kernel, such as 0.05 for "
        "5%.  [default: 1%, or a small round amount]",
    ),
    click.option("--by-stage", is_flag=True, help="Add the effect of each stage's nudge."),
    click.option(
        "--by-group",
        multiple=True,
        metavar="COLUMNS",
        help="Add the effect for each value of baseline covariates. Repeat for more tables.",
    ),
    click.option("--bins", metavar="N|EDGES", help="Cut numeric --by-group columns into groups."),
    click.option("--at-start", is_flag=True, help="Group by a changing covariate's first value."),
    click.option("--simultaneous", is_flag=True, help="Simultaneous intervals by stage and group."),
    click.option("--diagnostics", is_flag=True, help="Add the table of diagnostics."),
    click.option("--report", type=OUTPUT, help="Write one self-contained HTML page."),
    click.option("--save", type=OUTPUT, help="Write the result for dynmpe.load."),
    flags.as_json,
)


def show(result: Any, by: Mapping[tuple[str, ...], Any], given: Mapping[str, Any]) -> Any:
    """Write the files. Returns a dict for JSON, or else the summary and then each table."""
    if given["save"] is not None:
        result.save(given["save"])
        note(f"Wrote {given['save']}")
    level, at_start, simultaneous = given["level"], given["at_start"], given["simultaneous"]
    if given["report"] is not None:
        shown = {"bins": _bins(given), "at_start": at_start, "size": given["size"]}
        _with_flags(result).report(given["report"], list(by), level, **shown)
        note(f"Wrote {given['report']}")
    groups = {
        ",".join(names): result.by_group(names, level, simultaneous, bins=bins, at_start=at_start)
        for names, bins in by.items()
    }
    paths = {}
    with suppress(dynmpe.DataError), holding_back():  # the summary says why there are none
        for names, bins in by.items():
            paths[",".join(names)] = result.per_action(
                level, simultaneous, by=names, bins=bins, at_start=at_start
            )
    stages = result.by_stage(level, simultaneous)
    return (_as_dict if given["as_json"] else _as_text)(result, stages, groups, paths, given)


def _with_flags(result: "dynmpe.Result") -> "dynmpe.Result":
    """The result, with its findings' advice worded as flags."""
    from dynmpe.results.result import record_of

    command = click.get_current_context().command
    worded = (Finding(each.code, as_flags(each, command), each.stage) for each in result.findings)
    return dynmpe.Result(replace(record_of(result), findings=tuple(worded)))


def _bins(given: Mapping[str, Any]) -> Any:
    return None if given["bins"] is None else parse_value(given["bins"])


def groupings(
    panel: Any, given: Mapping[str, Any], fitting: Mapping[str, Any]
) -> dict[tuple[str, ...], Any]:
    """The bins of each --by-group, which is tried on placeholder scores so as to fail at once."""
    import numpy as np

    from dynmpe.design.choice import design_for
    from dynmpe.results.subgroups import baseline_columns, group_effects, has_numbers

    if not given["by_group"]:
        if given["bins"] is not None or given["at_start"]:
            raise click.UsageError("--bins and --at-start need --by-group.")
        return {}
    if not isinstance(panel, dynmpe.Panel):
        raise Mistake(
            "--by-group needs per-unit scores, which data read in blocks does not keep. "
            "Nudge one group at a time with --kernel-option 'where=...'."
        )
    design, settings = design_for(panel.pooled), Settings.of(**{**fitting, "history": 1})
    panel = design.decisions(panel, settings).panel  # these are grouped, whatever their past
    data, schema = panel.trajectories, panel.trajectories.schema
    roles = SimpleNamespace(action=", ".join(schema.action.names), outcome=schema.outcome)
    record: Any = SimpleNamespace(baseline=panel.baseline, varying=panel.varying, settings=roles)
    sample = design.sample(data.weights, data.clusters, data.periods)
    found = {}
    for names in map(split_names, given["by_group"]):
        frame = baseline_columns(record, names, given["at_start"])
        found[tuple(names)] = bins = _bins(given) if has_numbers(frame) else None
        group_effects(sample, np.zeros(len(panel)), frame, bins)
    return found


def _as_dict(
    result: Any, stages: Any, groups: Tables, paths: Tables, given: Mapping[str, Any]
) -> Any:
    def rows(frame: Any) -> Any:
        # A covariate called "units" or "estimate" must not lose its labels to that column.
        names = [f"group_{name}" if name in frame.columns else name for name in frame.index.names]
        return frame.reset_index(names=names, allow_duplicates=True).to_dict("records")

    output = result.to_dict(given["level"], size=given["size"]) | {"by_stage": rows(stages)}
    if groups:
        output["by_group"] = {names: rows(frame) for names, frame in groups.items()}
        output["per_action_by_group"] = {names: rows(frame) for names, frame in paths.items()}
    return output


def _as_text(
    result: Any, stages: Any, groups: Tables, paths: Tables, given: Mapping[str, Any]
) -> Any:
    from dynmpe.report.tables import cells
    from dynmpe.results.per_action import longest_run
    from dynmpe.results.result import by_period

    parts = [summary(result, given["level"], given["size"])]
    band = f" (slopes{', with simultaneous intervals' * given['simultaneous']})"
    stages = stages.set_axis(by_period(result).index)
    tables = [*([("stage", stages)] if given["by_stage"] else []), *groups.items()]
    for name, frame in paths.items():
        shown = cells(longest_run(frame), given["level"]).to_string(index_names=False)
        parts.append(f"By {name}{band.replace('slopes', 'per unit of action')}\n{shown}")
    for name, frame in tables:
        shown = cells(frame, given["level"]).to_string(index_names=False)
        parts.append(f"By {name}{band}\n{shown}")
    if given["diagnostics"]:
        parts.append(f"Diagnostics\n{result.diagnostics.to_string(float_format='{:.3g}'.format)}")
    return parts


def summary(result: "dynmpe.Result", level: float = 0.95, size: float | None = None) -> str:
    """The result's summary, less the texts of the warnings, which have gone to stderr already."""
    from dynmpe.results.result import digest_of

    return digest_of(result, level, size).text(ON_STDERR.format(len(result.warnings)))
