"""What is typed on the command line means what the user meant, or is refused."""

import os

import pytest

import dynmpe

ROLES = "log.csv --unit id --time week --action price --outcome sales --learner linear --n-jobs 1"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("change --sizes 1,000", "one number or several"),
        ("change --sizes -1,500", "one number or several"),
        ("change --sizes 0,05", "one number or several"),
        ("plan --units 2,500", "one number or several"),
        ("estimate --kernel-option bounds=0,1,000", "one number or several"),
        ("estimate --level 0.05", "--level 0.95"),
    ],
)
def test_a_value_with_two_readings_is_refused(run, log, no_fitting, line, message):
    assert message in " ".join(run(f"{line} {ROLES}", status=2).stderr.split())


def test_a_space_after_a_comma_separates_numbers(run_json, log):
    designs = run_json(f"plan {ROLES} --units '50, 900' --noise 0")["designs"]
    assert [design["units"] for design in designs] == [50, 900]


def test_a_curve_takes_expressions_and_ignores_a_notebooks_backend(run, log, monkeypatch):
    def estimate_change(*arguments, fit=dynmpe.estimate_change, **options):
        assert os.environ["MPLBACKEND"] == "agg"
        return fit(*arguments, **options)

    monkeypatch.setenv("MPLBACKEND", "module://absent")
    monkeypatch.setattr(dynmpe, "estimate_change", estimate_change)
    done = run(f"change {ROLES.replace('sales', 'sales*size')} --sizes 0.1 --every period")
    assert "sum(sales * size)" in " ".join(done.stdout.split())
    assert os.environ["MPLBACKEND"] == "module://absent"
