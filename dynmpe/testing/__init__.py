"""Conformance checks for plugin authors: what the mathematics needs, beyond method names.

`check_kernel(thing)` runs every check and raises one error that lists the failures.
`kernel_checks(thing)` gives the same checks one by one, for pytest::

    @pytest.mark.parametrize("check", kernel_checks(MyKernel()), ids=str)
    def test_conformance(check):
        check()
"""

from dynmpe.testing.assumptions import check_check, check_checks
from dynmpe.testing.checks import ConformanceError
from dynmpe.testing.kernels import check_kernel, kernel_checks
from dynmpe.testing.learners import check_learner, learner_checks
from dynmpe.testing.simulators import check_simulator, simulator_checks

__all__ = [
    "ConformanceError",
    "check_check",
    "check_checks",
    "check_kernel",
    "check_learner",
    "check_simulator",
    "kernel_checks",
    "learner_checks",
    "simulator_checks",
]
