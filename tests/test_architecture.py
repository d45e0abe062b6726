"""The import rules hold, and would notice a breach."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_no_module_imports_a_private_name_of_another():
    reaches = [
        f"{path.relative_to(ROOT)}: {alias.name}"
        for path in [*ROOT.glob("dynmpe/**/*.py"), *ROOT.glob("plugins/*/dynmpe_*/*.py")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert reaches == []


def test_the_contracts_refuse_each_kind_of_breach(tmp_path):
    for package in [ROOT / "dynmpe", *ROOT.glob("plugins/*/dynmpe_*")]:
        shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    breaches = {
        "dynmpe/planning/upward.py": "from dynmpe import estimate",
        "dynmpe/report/hidden.py": "import typing\nif typing.TYPE_CHECKING: import dynmpe.results",
        "dynmpe_guideline/prying.py": "import dynmpe.learners.auto",
        "dynmpe/unplaced/__init__.py": "",
    }
    for name, text in breaches.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    linter = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "COLUMNS": "200"}
    said = subprocess.run(linter, cwd=tmp_path, env=environment, capture_output=True, text=True)
    for name in ("planning.upward", "report.hidden", "dynmpe_guideline.prying", "dynmpe.unplaced"):
        assert name in said.stdout
