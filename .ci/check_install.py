"""Installs the project as users do, in a new environment outside the checkout, and runs it."""

import json
import shlex
import sys
import tempfile
import venv
from pathlib import Path

from commands import ROOT, run

PRICES = "estimate prices.csv --unit unit --time time --action price --outcome revenue"
TABLETS = (
    "estimate tablets.csv --unit unit --time time --action dose --outcome wellbeing "
    "--covariates weight,guideline_dose,symptoms"
)
STUDY = "study dosing --units 400 --replications 2"
# A command line for everything that the bundled plugins register.
BY_NAME = {
    "dosing": STUDY,
    "guideline": f"{STUDY} --kernel guideline --kernel-option target=guideline_dose",
    "ladder": f"{TABLETS} --kernel ladder",
    "econml-dr": f"{TABLETS} --kernel ladder --learner econml-dr --folds 2",
    "econml-forest": f"{PRICES} --learner econml-forest --folds 2",
    "econml-linear": f"{PRICES} --learner econml-linear --folds 2",
    "econml-nonparam": f"{PRICES} --learner econml-nonparam --folds 2",
}


class Environment:
    """A new virtual environment, and an empty folder to work in."""

    def __init__(self, folder: Path) -> None:
        venv.create(folder / "venv", with_pip=True, symlinks=True)
        self.programs, self.folder = folder / "venv" / "bin", folder / "work"
        self.folder.mkdir()

    def run(self, program: str, line: str) -> str:
        print(program, line, flush=True)
        return run([self.programs / program, *shlex.split(line)], self.programs, self.folder)

    def install(self, *targets: Path | str) -> None:
        self.run("pip", shlex.join(["install", "--quiet", *map(str, targets)]))

    def check_answer(self, line: str) -> None:
        answer = json.loads(self.run("dynmpe", f"{line} --json --n-jobs 1"))
        if line.startswith("study"):
            require(not answer["errors"], f"replications failed: {answer['errors']}")
        else:
            low, high = answer["conf_int"]
            require(low < answer["estimate"] < high, f"no interval in {answer}")

    def outside_names(self) -> set[str]:
        """What `dynmpe plugins` lists beyond the built-ins."""
        listing = json.loads(self.run("dynmpe", "plugins --json"))
        problems = listing.pop("failures") + listing.pop("clashes")
        require(not problems, f"plugins have problems: {problems}")
        entries = [entry for kind in listing.values() for entry in kind]
        return {entry["name"] for entry in entries if entry["distribution"] != "dynmpe"}


def require(holds: bool, problem: str) -> None:
    if not holds:
        raise RuntimeError(problem)


def build_wheel(project: Path, folder: Path) -> Path:
    """By way of a source distribution, which so gets checked too."""
    output = folder / "wheels" / project.name
    command = [sys.executable, "-m", "build", "--outdir", str(output), str(project)]
    run(command, Path(sys.executable).parent, folder)
    (wheel,) = output.glob("*.whl")
    return wheel


def check_core(new: Environment) -> None:
    installed = {package["name"] for package in json.loads(new.run("pip", "list --format json"))}
    require(not installed & {"torch", "econml", "dask"}, f"the core brought {sorted(installed)}")
    require(not new.outside_names(), "the core alone lists plugins")
    new.run("dynmpe", "simulate pricing --simulator-option horizon=3 --output prices.csv")
    new.check_answer(f"{PRICES} --report report.html --save result.dynmpe")


def main(folder: Path) -> None:
    core = build_wheel(ROOT, folder)
    plugins = [build_wheel(path.parent, folder) for path in ROOT.glob("plugins/*/pyproject.toml")]
    new = Environment(folder)

    new.install(f"git+{ROOT.as_uri()}")  # the last commit
    check_core(new)
    new.run("pip", "uninstall --yes dynmpe")
    new.install(core)
    check_core(new)

    new.install(core, *plugins)
    listed = new.outside_names()
    require(listed == set(BY_NAME), f"listed {sorted(listed)}, expected {sorted(BY_NAME)}")
    new.run("dynmpe", "simulate dosing --simulator-option tablets=true --output tablets.csv")
    for line in BY_NAME.values():
        new.check_answer(line)
    print("The core and every plugin install and run.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
