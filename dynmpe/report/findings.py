"""Which findings leave a verdict standing."""

from collections.abc import Sequence

from dynmpe.core.findings import Finding
from dynmpe.design.description import Description

# These say that the answer is rough or narrow, not that it is wrong. Any other code, a plugin's
# included, withholds the verdict.
_MILD = frozenset(
    {
        "few-periods",
        "few-units",
        "little-variation",
        "rows-left-out",
        "similar-levels",
        "uneven-periods",
        "wild-cell",
    }
)


def undermining(findings: Sequence[Finding], settings: Description) -> list[Finding]:
    """The findings that could make the interval wrong."""
    # An effect that never dies away is also the mark of a lasting trait, unless that is ruled out.
    no_traits = settings.unit_effects or settings.policy
    mild = _MILD | {"effect-continues"} if no_traits else _MILD
    return [finding for finding in findings if finding.code not in mild]
