"""The library's messages, reworded for someone who types flags."""

import re

import click

_VALUE = r"""(?:"[^"]*"|'[^']*'|\([^()]*\)|\[[^\]]*\]|[\w+-]+(?:\.\d[\w+-]*)?)"""
_ARGUMENTS = r"\((?:[^()]|\([^()]*\))*\)"
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_KEYWORD = rf"(?<![\w-])(?<!-option )(?P<name>[a-z_]+)=(?!=)(?P<value>{_VALUE})?"
_TOKEN = re.compile(rf"\w{_ARGUMENTS}|{_QUOTED}|{_KEYWORD}")
_KERNEL_OPTIONS = ("bounds", "direction", "matrix", "relative", "stages", "taper", "to", "where")
_RENAMED = {"client": "scheduler"}
_PHRASES = {
    "Panel.from_long": "--unit and --time",
    "Panel.from_wide": "--wide",
    "policies.Gaussian": "--policy gaussian",
    "policies.Discrete": "--policy discrete",
    "Shift or Diffusion": "--kernel shift or --kernel diffusion",
    "Use Jump alone": "Use a jump alone",
    ", or use project()": "",
}
_ADVICE = re.compile(rf"([Uu]se |example |: )(Shift|Diffusion|Jump)({_ARGUMENTS})")


def as_flags(message: str, command: click.Command) -> str:
    """`dropout="ended"` as `--dropout ended`, and so on. Quoted names are left as they are."""
    flags = {
        spelling[2:].replace("-", "_"): option
        for option in command.params
        for spelling in option.opts
        if spelling.startswith("--")
    }

    def reword(token: re.Match[str]) -> str:
        name, value = _RENAMED.get(token["name"], token["name"]), token["value"] or ""
        if name not in flags:
            return _kernel_option(name, value) if name in _KERNEL_OPTIONS else token[0]
        flag = f"--{name.replace('_', '-')}"
        if getattr(flags[name], "is_flag", False):
            return f"no {flag}" if value == "False" else flag
        return f"{flag} {_typed(value)}".rstrip()

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _TOKEN.sub(reword, _ADVICE.sub(_advice, message))


def _advice(match: re.Match[str]) -> str:
    """A kernel that a message recommends. Its keywords are reworded with all the others."""
    lead, kernel, arguments = match.groups()
    keywords = re.sub(r", (?=[a-z_]+=)", " ", arguments[1:-1])
    return f"{lead}--kernel {kernel.lower()} {keywords}".rstrip()


def _kernel_option(name: str, value: str) -> str:
    return f"--kernel-option {name}={_typed(value)}"


def _typed(value: str) -> str:
    """A Python literal as it would be typed in a shell."""
    if value[:1] in ("(", "["):
        return re.sub(r"[\s\"']", "", value[1:-1])
    return value[1:-1] if re.fullmatch(r"([\"'])[\w.-]+\1", value) else value
