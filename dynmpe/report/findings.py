"""Which findings leave a verdict standing."""

from collections.abc import Mapping, Sequence
from typing import Any

from dynmpe.core.findings import Finding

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
    }
)


def undermining(findings: Sequence[Finding], settings: Mapping[str, Any]) -> list[Finding]:
    """The findings that could make the interval wrong."""
    # An effect that never dies away is also the mark of a lasting trait, unless that is ruled out.
    no_traits = settings.get("unit_effects") or settings.get("policy")
    mild = _MILD | {"effect-continues"} if no_traits else _MILD
    return [finding for finding in findings if finding.code not in mild]
