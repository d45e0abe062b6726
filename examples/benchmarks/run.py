"""Measures the tables of docs/benchmarks.md, and writes each between its markers in that page."""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

import blocks
import decisions
import messy
import paper
import plans
import policies
import regression
import speed
import stores
import stress
from harness import ROOT, Bench

PAGE, CACHE = ROOT / "docs" / "benchmarks.md", ROOT / ".benchmarks"
# What makes each table, and its replications. They stand here so that raising one keeps the cache.
TABLES = {
    "regression": (regression.table, 50),
    "stores": (stores.table, 50),
    "speed": (speed.table, 3),
    "paper-regime": (paper.regime, 10),
    "paper-pricing": (paper.pricing, 50),
    "blocks": (blocks.table, 30),
    "stress": (stress.table, 25),
    "policies": (policies.table, 20),
    "messy": (messy.table, 240),
    "decisions": (decisions.table, 100),
    "plans": (plans.table, 5),
}


def with_table(page, name, text):
    """The page with `text` between the markers of the table `name`."""
    start, end = f"<!-- {name} -->", "<!-- end -->"
    page, found = re.subn(f"(?s){start}.*?{end}", lambda _: f"{start}\n\n{text}\n\n{end}", page)
    if found != 1:
        raise SystemExit(f"{PAGE} must have {start} once, and then {end}.")
    return page


def library_commit():
    def git(*arguments):
        command = ["git", *arguments, "--", "dynmpe"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()

    commit = git("log", "-1", "--format=%h") or "unknown"
    return commit + ", edited" * bool(git("status", "--porcelain"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all of: {', '.join(TABLES)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the replications")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument(
        "--quick", action="store_true", help="run each case once, on little data, and keep nothing"
    )
    chosen = parser.parse_args()
    if unknown := set(chosen.tables) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}; choose from {', '.join(TABLES)}")
    names, commit = chosen.tables or list(TABLES), library_commit()
    for name in names:  # a missing marker should not cost a run
        with_table(PAGE.read_text("utf-8"), name, "")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            table, usual = TABLES[name]
            count = 1 if chosen.quick else max(2, round(usual * chosen.scale))
            cache = Path(scratch) if chosen.quick else CACHE
            bench = Bench(table, count, cache, chosen.jobs, chosen.quick)
            text = f"{table(bench)} Commit {commit}."
            print(f"{name}: {bench.seconds:.0f} processor seconds\n\n{text}\n", flush=True)
            if not chosen.quick:
                PAGE.write_text(with_table(PAGE.read_text("utf-8"), name, text), "utf-8")


if __name__ == "__main__":
    main()
