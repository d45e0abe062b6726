"""What every command does with its output, its warnings and the user's mistakes."""

import json
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any

import click

from dynmpe.core.errors import AssumptionWarning, Found
from dynmpe.core.findings import Finding, in_python

_INTERRUPTED = 130
_CONTROL = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]"
ON_STDERR = "Warnings: {}, on stderr. Read them before relying on this."
_RENAMED = {"client": "scheduler"}


class Mistake(click.ClickException):
    """Something that the user can put right."""

    exit_code = 2

    def format_message(self) -> str:
        return _inert(self.message)


class Command(click.Command):
    """A command whose function returns its result: text, or a dict to be printed as JSON."""

    def invoke(self, ctx: click.Context) -> None:
        try:
            with _stdout_to_stderr(), _plain_warnings(self), _without_a_screen():
                output = super().invoke(ctx)
        except Found as error:
            raise Mistake(as_flags(error.finding, self)) from None
        except ModuleNotFoundError as error:
            raise Mistake(str(error)) from None
        except OSError as error:
            named = error.filename is not None
            raise Mistake(f"{error.filename}: {error.strerror}." if named else str(error)) from None
        except MemoryError:
            raise Mistake(
                "Out of memory. Use fewer units or a lower --n-jobs, or estimate in blocks from "
                "a folder of Parquet files."
            ) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)
        if output is not None:
            click.echo(_as_json(output) if isinstance(output, dict) else _printable(output))


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    click.echo(_inert(text), err=True)


def _as_json(output: dict[str, Any]) -> str:
    from dynmpe.results.archive import plain

    return json.dumps(plain(output), indent=2)


def _printable(text: str) -> str:
    """A finished result must not be lost to a terminal that lacks one of its characters."""
    encoding = sys.stdout.encoding or "utf-8"
    return _inert(text).encode(encoding, "backslashreplace").decode(encoding)


def _inert(text: str) -> str:
    """Text from a user's file is shown, and never acted on by the terminal."""
    return re.sub(_CONTROL, lambda found: ascii(found[0])[1:-1], text)


@contextmanager
def _plain_warnings(command: click.Command) -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in shown:
            shown.add(text)
            worded = as_flags(message.finding, command) if isinstance(message, Found) else text
            note(f"Warning: {worded}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", AssumptionWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _without_a_screen() -> Iterator[None]:
    """Plots go to files. A notebook's shell names a backend that may not be installed here."""
    before, os.environ["MPLBACKEND"] = os.environ.get("MPLBACKEND"), "agg"
    try:
        yield
    finally:
        del os.environ["MPLBACKEND"]
        os.environ.update({} if before is None else {"MPLBACKEND": before})


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep whatever plugins print, in C or in worker processes too, out of the result."""
    real = sys.stdout is sys.__stdout__
    if real:
        sys.stdout.flush()
        saved = os.dup(1)
        os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if real:
            sys.stdout.flush()
            os.dup2(saved, 1)
            os.close(saved)


def as_flags(finding: Finding, command: click.Command) -> str:
    """The finding's text, with `--dropout ended` for `dropout="ended"`, and so on."""
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    return finding.worded(partial(_spell, flags))


def _spell(flags: set[str], way: dict[str, Any]) -> str:
    from dynmpe.core.registry import registry

    words = []
    for name, value in way.items():
        flag = f"--{_RENAMED.get(name, name).replace('_', '-')}"
        if flag in flags and isinstance(value, bool | None):
            negation = f"--no-{flag[2:]}" if f"--no-{flag[2:]}" in flags else f"no {flag}"
            words.append(negation if value is False else flag)
        elif flag in flags:
            words.append(f"{flag} {_typed(value)}")
        elif "kernel" in way or registry().has_option("kernel", name):
            words.append(f"--kernel-option {name}={'' if value is None else _typed(value)}")
        else:
            return in_python(way)
    return " ".join(words)


def _typed(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    return text.lower() if isinstance(value, bool) else shlex.quote(text)
