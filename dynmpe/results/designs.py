"""What `plan` returns."""

from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from dynmpe.core.errors import OptionError
from dynmpe.core.findings import Finding
from dynmpe.report import planning
from dynmpe.results.power import PowerAnalysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Designs(pd.DataFrame):
    """A DataFrame with a row for each design. Whatever is derived from it is a plain one.

    Its columns are explained in :doc:`/planning`. Every `effect` is on the scale of
    `Result.estimate`, and its sign does not matter.
    """

    _metadata: ClassVar[list[str]] = ["_power"]
    _power: PowerAnalysis

    @classmethod
    def of(cls, power: PowerAnalysis) -> "Designs":
        """:meta private:"""
        designs = cls(power.table())
        designs._power = power
        return designs

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every doubt about the pilot, and then about the plan."""
        return self._power.findings

    def cheapest(self, effect: float) -> pd.Series:
        """Of the rows that detect `effect`, the one whose noise may lose the least in all.

        That loss is read at the bad end of the cost's interval, and more outcome counts as better.
        Ties go to less noise, and then to fewer units.

        Raises:
            OptionError: No row detects it. The message names a size that would.
        """
        if (row := self._power.cheapest(effect)) is None:
            raise OptionError(planning.shortfall(self._power.digest(effect)))
        return row

    def needed(self, effect: float) -> pd.DataFrame:
        """For each level of noise, the smallest study that detects `effect`, if any does."""
        return self._power.needed(effect)

    def summary(self, effect: float | None = None) -> str:
        """The designs and the findings in words, and what it takes to detect `effect`."""
        return planning.text(self._power.digest(effect))

    def chart(self, effect: float | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw what each design detects, with each level's cost in the legend."""
        from dynmpe.report.plots import plot_designs

        return plot_designs(self._power.digest(effect), ax)


def power_of(designs: Designs) -> PowerAnalysis:
    """What the designs are a view of, for the rest of dynmpe."""
    return designs._power  # noqa: SLF001
