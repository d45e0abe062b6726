"""Everything that `estimate_change` leaves behind."""

from dataclasses import dataclass, fields, replace
from typing import Any

from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.results.record import Record


@dataclass(frozen=True, eq=False)
class Changes:
    """The scores of finite nudges. Units are in the panel's order.

    Attributes:
        scores: (units, sizes): a column's weighted mean is the change at that size.
        baseline: (units,): the same for the discounted total with no nudge.
        findings: Those that concern the sizes, beyond the slope's.
        minimize: Whether a lower outcome is better.
    """

    sizes: Array
    scores: Array
    baseline: Array
    effective_sizes: Array
    supported: Array
    findings: tuple[Finding, ...]
    minimize: bool = False

    def only_supported(self) -> "Changes":
        names = ("sizes", "scores", "effective_sizes", "supported")
        arrays: dict[str, Any] = {name: getattr(self, name)[..., self.supported] for name in names}
        return replace(self, findings=(), **arrays)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveRecord(Record):
    """The record of the slope at size 0, with the changes of the same units."""

    changes: Changes

    @classmethod
    def of(cls, slope: Record, changes: Changes) -> "CurveRecord":
        return cls(**{f.name: getattr(slope, f.name) for f in fields(Record)}, changes=changes)
