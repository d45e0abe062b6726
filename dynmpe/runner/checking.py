"""How the checks are run, before and after the fit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Protocol

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.registry import registry
from dynmpe.core.traits import CheckTraits, traits
from dynmpe.results.record import Record
from dynmpe.runner.analysis import Analysis, Fit


class Check(Protocol):
    """Looks for one reason to doubt or refuse an estimate. It may offer either method or both."""

    def before_fit(self, analysis: Analysis) -> Iterable[Finding]:
        """What the data and the kernel show by themselves."""
        ...

    def after_fit(self, analysis: Analysis, fit: Fit) -> Iterable[Finding]:
        """What the scores and the diagnostics show."""
        ...


def run_checks(analysis: Analysis, fit: Fit | None = None) -> list[Finding]:
    """Every check's doubts, before or after the fit. The first refusal is raised."""
    return _run_each(lambda check: findings_of(check, analysis, fit))


def check_blocks(record: Record) -> list[Finding]:
    """What the checks make of the mean move of some blocks, against the error of all."""
    size, noise = record.settings.block_move, record.settings.block_move_error
    if size is None or noise is None:
        return []
    error = float(record.sample.mean(record.scores.total).std_errors[0])

    def run(check: object) -> Iterable[Finding]:
        after_blocks = traits(CheckTraits, check).after_blocks
        return after_blocks((size, noise), error) if after_blocks else ()

    return _run_each(run)


def findings_of(check: object, analysis: Analysis, fit: Fit | None) -> Iterator[Finding]:
    """One check's findings."""
    before, after, _ = traits(CheckTraits, check)
    if fit is None:
        found = before and before(analysis)
    else:
        found = after and after(analysis, replace(fit, diagnostics=fit.diagnostics.copy()))
    for finding in found or ():
        if not (isinstance(finding, Finding) and isinstance(finding.text, str)):
            raise TypeError(f"it must yield dynmpe.Finding values, not {finding!r}")
        yield analysis.design.located(finding)


def _run_each(run: Callable[[object], Iterable[Finding]]) -> list[Finding]:
    found = []
    entries = [entry for entry in registry().entries if entry.kind == "check"]
    for entry in sorted(entries, key=lambda entry: entry.owner.distribution != "dynmpe"):
        try:
            for finding in run(entry.factory()):
                found.append(finding)
                if finding.refuses:
                    break
        except (Exception, SystemExit) as error:
            text = (
                f"The check {entry.name!r} of {entry.owner} failed, so what it looks for was not "
                f"checked: {type(error).__name__}: {error}"
            )
            found.append(Finding("check-failed", text))
        if found and found[-1].refuses:
            raise DataError(found[-1])
    return list(dict.fromkeys(found))
