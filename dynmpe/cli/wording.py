"""A finding's advice, worded for someone who types flags."""

import shlex
from functools import partial
from typing import Any

import click

from dynmpe.core.findings import Finding, in_python

_RENAMED = {"client": "scheduler"}


def as_flags(finding: Finding, command: click.Command) -> str:
    """The finding's text, with `--dropout ended` for `dropout="ended"`, and so on."""
    return finding.worded(partial(_spell, {flag for each in command.params for flag in each.opts}))


def _spell(flags: set[str], way: dict[str, Any]) -> str:
    from dynmpe.core.registry import registry

    words = []
    for name, value in way.items():
        flag = f"--{_RENAMED.get(name, name).replace('_', '-')}"
        if flag in flags and isinstance(value, bool | None):
            words.append(f"no {flag}" if value is False else flag)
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
