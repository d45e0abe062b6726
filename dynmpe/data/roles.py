"""Which column of a long table plays which role."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from dynmpe.files.tables import name_list


class Roles(NamedTuple):
    """The names that the user gave.

    Attributes:
        per_unit: The columns given as cluster, weight and ended.
        every, final_outcome: The options that say how rows of events are gathered.
    """

    unit: Any
    time: Hashable
    action: Any
    outcome: Hashable
    covariates: Any
    per_unit: dict[str, Hashable]
    every: str | None = None
    final_outcome: bool = False

    @property
    def actions(self) -> list[Hashable]:
        return list(dict.fromkeys(name_list(self.action)))

    @property
    def inputs(self) -> list[Hashable]:
        """The covariates, each once."""
        return list(dict.fromkeys(name_list(self.covariates)))

    @property
    def measured(self) -> list[tuple[str, Hashable]]:
        """The role and the name of each column that may be an expression."""
        named = {"action": self.actions, "outcome": [self.outcome], "covariates": self.inputs}
        return [(role, name) for role, names in named.items() for name in names]
