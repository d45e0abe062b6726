"""Runs the code blocks of the manual and the READMEs: `run_docs.py [--update] [PAGE ...]`.

Each page gets an empty folder, one Python namespace and one shell. A page that installs
packages also gets a throwaway environment, which sees everything in this one.

A `text` block shows what the block before it prints, with `...` for whatever it skips. `--update`
rewrites its numbers in place.
"""

import importlib
import io
import os
import re
import site
import subprocess
import sys
import sysconfig
import tempfile
import time
import types
import venv
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

from commands import ROOT, run
from markdown_it import MarkdownIt

# Code under one of these labels would look checked and not be.
MISLABELLED = {"py", "python3", "pycon", "sh", "shell", "{code-block}", "{code}"}
NUMBER = re.compile(r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?")


class Block(NamedTuple):
    language: str
    line: int
    code: str


def blocks_of(page: Path) -> list[Block]:
    """What is run, and what it is said to print."""
    languages = {"python", "bash", "text"}
    blocks = []
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "fence" and token.map:
            block = Block(token.info.partition(" ")[0], token.map[0] + 1, token.content)
            if block.language in MISLABELLED and ROOT / "plugins" not in page.parents:
                raise RuntimeError(f"{page}:{block.line}: label it python, bash or console.")
            blocks += [block] if block.language in languages else []
    return blocks


def numbers_printed(shown: str, printed: str) -> list[str] | None:
    """What was printed in place of each number shown, or None if the words differ."""

    def pattern(text: str) -> str:
        return f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(" ".join(text.split()))))

    found = re.search(".*?".join(map(pattern, shown.split("..."))), " ".join(printed.split()))
    return list(found.groups()) if found else None


def agree(shown: str, printed: str) -> bool:
    """Another machine may round a last decimal the other way."""
    slack = 1.5 * 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
    return abs(float(shown.replace(",", "")) - float(printed.replace(",", ""))) <= slack


def compare(page: Path, block: Block, printed: str, update: bool) -> None:
    numbers = numbers_printed(block.code, printed)
    if not update and numbers is not None and all(map(agree, NUMBER.findall(block.code), numbers)):
        return
    if numbers is None or not update:
        way_out = "" if numbers is None else "Only numbers differ: run this again with --update.\n"
        sys.exit(f"{page}:{block.line}: this is not what the code prints.\n{way_out}{printed}")
    current = NUMBER.sub(lambda _: numbers.pop(0), block.code)
    page.write_text(page.read_text("utf-8").replace(block.code, current), "utf-8")


def execute(page: Path, update: bool) -> None:
    """Run a page's blocks in order in this process, as a notebook would."""
    notebook = sys.modules["__main__"] = types.ModuleType("__main__")
    sys.path[0] = ""
    with tempfile.TemporaryDirectory() as scratch:
        variables, folder = Path(scratch, "variables"), Path(scratch, "folder")
        variables.touch()
        printed = ""
        for block in blocks_of(page):
            language, line, code = block
            if language == "text":
                compare(page, block, printed, update)
                continue
            if language == "python":
                with redirect_stdout(io.StringIO()) as output:
                    exec(compile("\n" * line + code, page, "exec"), vars(notebook))
                print(printed := output.getvalue(), end="")
                continue
            keep = f"{{ declare -px; declare -p $(compgen -v | grep '^[a-z]'); }} > {variables}"
            script = f"source {variables} 2>/dev/null; set -eo pipefail\n{code}\npwd > {folder}"
            command = ["bash", "-c", f"{script}; {keep}"]
            done = subprocess.run(command, stdout=subprocess.PIPE, text=True, errors="replace")
            print(printed := done.stdout, end="")
            if done.returncode:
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


def check(page: Path, flags: list[str]) -> bool:
    start, blocks = time.monotonic(), blocks_of(page)
    installs = any("pip install" in block.code for block in blocks)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as folder:
        programs = overlay(Path(scratch)) if installs else Path(sys.executable).parent
        try:
            run([programs / "python", __file__, "--execute", page, *flags], programs, Path(folder))
        except RuntimeError as error:
            print(f"FAILED {page}: {error}", flush=True)
            return False
    print(f"{page}: {len(blocks)} blocks in {time.monotonic() - start:.0f} s", flush=True)
    return True


def main(arguments: list[str]) -> int:
    flags = [argument for argument in arguments if argument == "--update"]
    arguments = [argument for argument in arguments if argument not in flags]
    if arguments[:1] == ["--execute"]:
        execute(Path(arguments[1]), bool(flags))
        return 0
    manual = [page for page in ROOT.glob("docs/**/*.md") if "_build" not in page.parts]
    everything = [ROOT / "README.md", *sorted(manual), *sorted(ROOT.glob("plugins/*/README.md"))]
    pages = [Path(argument).resolve() for argument in arguments] or everything
    passed = [check(page, flags) for page in pages if blocks_of(page)]
    print(f"docs: {sum(passed)} passed, {len(passed) - sum(passed)} failed")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    driver = sys.modules["__main__"]  # `execute` takes its place, and it must stay alive
    sys.exit(main(sys.argv[1:]))
