"""Runs the demo, and a little of every dependency, on the oldest versions allowed."""

import tempfile
import tomllib
from pathlib import Path

from check_install import PRICES, Environment, require
from commands import ROOT

# What those commands do not reach: worker processes, a stack of models, and the readers of Stata,
# Excel and text that is not UTF-8.
SCRIPT = """
import pandas as pd
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold

import dynmpe

search = GridSearchCV(Ridge(), {"alpha": [1, 10]}, cv=GroupKFold(2))
model = StackingRegressor([("plain", Ridge()), ("search", search)], cv=GroupKFold(2))
panel = dynmpe.simulate(dynmpe.simulators.HiddenRegime(horizon=1), 300)
one, two = (dynmpe.estimate(panel, learner=model, folds=2, n_jobs=n).estimate for n in (1, 2))
assert one == two, (one, two)

table = pd.DataFrame({"town": ["Besançon", "Orléans", "Nîmes"], "sales": [1.5, 2.5, 4.0]})
table.to_stata("towns.dta", write_index=False, version=118)
table.to_csv("towns.csv", index=False, encoding="cp1252")
table.to_excel("towns.xlsx", index=False)
for name in ("towns.dta", "towns.csv", "towns.xlsx"):
    assert dynmpe.read_table(name)["sales"].tolist() == [1.5, 2.5, 4.0], name
"""


def floors() -> list[str]:
    """Each dependency, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    unbounded = [line for line in project["dependencies"] if ">=" not in line]
    require(not unbounded, f"these have no lower bound: {unbounded}")
    return [line.replace(">=", "==") for line in project["dependencies"]]


def main(folder: Path) -> None:
    old = Environment(folder)
    old.install("--no-compile", "--only-binary=:all:", ROOT, "openpyxl", *floors())
    require("True value" in old.run("dynmpe", "demo"), "the demo printed no comparison")
    old.run("dynmpe", "simulate pricing --simulator-option horizon=3 --output prices.csv")
    old.check_answer(f"{PRICES} --report report.html --save result.dynmpe")
    (old.folder / "script.py").write_text(SCRIPT, encoding="utf-8")
    old.run("python", "script.py")
    print("The oldest versions allowed install and run.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
