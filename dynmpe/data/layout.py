"""The table and the options of `Panel.from_long` that would build a panel again."""

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from dynmpe.data.panel import Panel


class Layout(NamedTuple):
    """`table` is already gathered, and has a column for each expression."""

    table: pd.DataFrame
    options: dict[str, Any]

    @classmethod
    def plain(cls, panel: "Panel") -> "Layout":
        """That of `Panel.to_frame`, which every panel has. It lacks the columns without a role."""
        table, schema = panel.to_frame(), panel.trajectories.schema
        unit, time, *names = table.columns
        last = names.index(schema.outcome)
        options: dict[str, Any] = {role.removeprefix("panel_"): role for role in names[last + 1 :]}
        options |= {"unit": unit, "time": time, "outcome": schema.outcome}
        options["action"] = list(schema.action.names)
        options["covariates"] = names[: last - len(schema.action.names)]
        gaps = panel.layout.options["gaps"] if panel.layout else "refuse"
        return cls(
            table, options | {"dropout": panel.dropout, "pooled": panel.pooled, "gaps": gaps}
        )
