"""What a check of an assumption must satisfy."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dynmpe.core.findings import Finding, in_python
from dynmpe.core.registry import registry
from dynmpe.core.settings import Settings
from dynmpe.data.panel import Panel
from dynmpe.runner.analysis import Analysis, Fit
from dynmpe.runner.checking import findings_of
from dynmpe.runner.resolving import resolved
from dynmpe.runner.run import run
from dynmpe.studies.sampling import simulate
from dynmpe.testing.checks import Check, bind, require, run_all


def check_check(check: Any, *, panel: Panel, kernel: Any = "shift") -> list[str]:
    """Test a `dynmpe.Check`, and return the tests' names or raise `ConformanceError`.

    Args:
        check: A check, or its registered name.
        panel: A panel with the fault that it looks for.
        kernel: The nudge to try on that panel.
    """
    return run_all("check", check_checks(check, panel=panel, kernel=kernel))


def check_checks(check: Any, *, panel: Panel, kernel: Any = "shift") -> list[Check]:
    """The tests of `check_check`, each a callable whose `str` is its name."""
    bench = _Bench(registry().resolve("check", check), panel, kernel)
    tests = (finds_its_fault, words_its_findings, passes_sound_panels, is_deterministic)
    return bind(tests, bench, bench.check)


@dataclass(eq=False)
class _Bench:
    check: Any
    panel: Panel
    kernel: Any

    @cached_property
    def found(self) -> list[Finding]:
        return self.run(self.panel, self.kernel)

    def run(self, panel: Panel, kernel: Any) -> list[Finding]:
        settings = resolved(Settings(kernel=kernel, n_jobs=1, progress=False))
        found: list[Finding] = []

        def check(analysis: Analysis, fit: Fit | None) -> list[Finding]:
            for finding in findings_of(self.check, analysis, fit):
                found.append(finding)
                if finding.refuses:
                    raise _Refused
            return []

        with suppress(_Refused):
            run(panel, settings, check=check)
        return found


class _Refused(Exception):
    pass


def finds_its_fault(bench: _Bench) -> None:
    require(bench.found, "it finds nothing in the panel given, so there is nothing to test.")


def words_its_findings(bench: _Bench) -> None:
    for finding in bench.found:
        named = re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", finding.code)
        require(named, f"the code {finding.code!r} must be lower-case words joined by hyphens.")
        stages = (None, *range(1, bench.panel.horizon + 1))
        require(finding.stage in stages, f"there is no stage {finding.stage}; they count from 1.")
        for way in finding.advice:
            require(
                replace(finding, advice=[way]).worded(lambda _: "") != finding.text,
                f"the text of {finding.code!r} must spell its advice, as in {in_python(way)}.",
            )


def passes_sound_panels(bench: _Bench) -> None:
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(600, 2, 2)), rng.normal(size=(600, 2))
    coin = rng.random(noise.shape) < 0.5
    binary = Panel.from_arrays(x, coin, coin + x[..., 0] + noise)
    jump = registry().create("kernel", "jump", {"to": 1})
    for panel, kernel in ((simulate("regime", 600), "shift"), (binary, jump)):
        found = bench.run(panel, kernel)
        require(not found, f"it raises a false alarm on a sound panel: {found[:1]}")


def is_deterministic(bench: _Bench) -> None:
    require(
        bench.run(bench.panel, bench.kernel) == bench.found,
        "two runs differ. Keep no state, and take any randomness from analysis.settings.seed.",
    )
