"""Runs the code blocks of the manual and the READMEs: `python .ci/run_docs.py [PAGE ...]`.

Each page gets an empty folder, one Python namespace and one shell. A page that installs
packages also gets a throwaway environment, which sees everything in this one.
"""

import importlib
import os
import site
import subprocess
import sys
import sysconfig
import tempfile
import time
import types
import venv
from pathlib import Path
from typing import NamedTuple

from commands import ROOT, run
from markdown_it import MarkdownIt

# Code under one of these labels would look checked and not be.
MISLABELLED = {"py", "python3", "pycon", "sh", "shell", "{code-block}", "{code}"}


class Block(NamedTuple):
    language: str
    line: int
    code: str


def blocks_of(page: Path) -> list[Block]:
    """What is run. A README's shell commands install the project, and are not."""
    languages = {"python"} if page.name == "README.md" else {"python", "bash"}
    blocks = []
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "fence" and token.map:
            block = Block(token.info.partition(" ")[0], token.map[0] + 1, token.content)
            if block.language in MISLABELLED and page.name != "README.md":
                raise RuntimeError(f"{page}:{block.line}: label it python, bash or console.")
            blocks += [block] if block.language in languages else []
    return blocks


def execute(page: Path) -> None:
    """Run a page's blocks in order in this process, as a notebook would."""
    notebook = sys.modules["__main__"] = types.ModuleType("__main__")
    sys.path[0] = ""
    with tempfile.TemporaryDirectory() as scratch:
        variables, folder = Path(scratch, "variables"), Path(scratch, "folder")
        variables.touch()
        for language, line, code in blocks_of(page):
            if language == "python":
                exec(compile("\n" * line + code, page, "exec"), vars(notebook))
                continue
            keep = f"{{ declare -px; declare -p $(compgen -v | grep '^[a-z]'); }} > {variables}"
            script = f"source {variables} 2>/dev/null; set -eo pipefail\n{code}\npwd > {folder}"
            if subprocess.run(["bash", "-c", f"{script}; {keep}"]).returncode:
                sys.exit(f"{page}:{line}: this block failed:\n{code}")
            os.chdir(folder.read_text().strip())
            site.addsitedir(sysconfig.get_path("purelib"))  # the block may have installed something
            importlib.invalidate_caches()


def overlay(folder: Path) -> Path:
    """An environment that sees this one's packages, and keeps new ones to itself."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    link = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"
    (packages / "outer.pth").write_text(link)
    for program in ("dynmpe", "pip", "pytest"):
        launcher = folder / "bin" / program
        launcher.write_text(f'#!/bin/sh\nexec "{folder}/bin/python" -P -m {program} "$@"\n')
        launcher.chmod(0o755)
    return folder / "bin"


def check(page: Path) -> bool:
    start, blocks = time.monotonic(), blocks_of(page)
    installs = any("pip install" in block.code for block in blocks)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as folder:
        programs = overlay(Path(scratch)) if installs else Path(sys.executable).parent
        try:
            run([programs / "python", __file__, "--execute", page], programs, Path(folder))
        except RuntimeError as error:
            print(f"FAILED {page}: {error}", flush=True)
            return False
    print(f"{page}: {len(blocks)} blocks in {time.monotonic() - start:.0f} s", flush=True)
    return True


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--execute"]:
        execute(Path(arguments[1]))
        return 0
    manual = [page for page in ROOT.glob("docs/**/*.md") if "_build" not in page.parts]
    everything = [ROOT / "README.md", *sorted(manual), *sorted(ROOT.glob("plugins/*/README.md"))]
    pages = [Path(argument).resolve() for argument in arguments] or everything
    passed = [check(page) for page in pages if blocks_of(page)]
    print(f"docs: {sum(passed)} passed, {len(passed) - sum(passed)} failed")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    driver = sys.modules["__main__"]  # `execute` takes its place, and it must stay alive
    sys.exit(main(sys.argv[1:]))
