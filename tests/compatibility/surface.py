"""The public surface of the installed dynmpe, as JSON.

At each release, run `python surface.py > COMMIT.json` and keep the file here.
"""

import inspect
import json
import pkgutil
from importlib import import_module

import dynmpe
from dynmpe.cli import main

DOCUMENTED = {
    "dynmpe.api.direction": ["LearnedDirection"],
    "dynmpe.results.designs": ["Designs"],
    "dynmpe.studies.summary": ["Study"],
    "dynmpe.core.hooks": [
        name for name in dir(import_module("dynmpe.core.hooks")) if "dynmpe_" in name
    ],
}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = bool | int | float | str | tuple | None
    return [
        [
            p.name,
            p.kind.name,
            repr(p.default) if isinstance(p.default, plain) else p.default is not p.empty,
        ]
        for p in found
    ]


def members(kind):
    """Methods, attributes and options that dynmpe defines."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("dynmpe")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if name == "__init__" or not name.startswith(("_", "model_")):
            member = getattr(kind, name, None)
            yield name, parameters(member) if inspect.isroutine(member) else None


def surface():
    found = {}
    walked = (module.name for module in pkgutil.walk_packages(dynmpe.__path__, "dynmpe."))
    for path in ["dynmpe", *(path for path in walked if not path.endswith("__main__"))]:
        module = import_module(path)
        for name in [*getattr(module, "__all__", ()), *DOCUMENTED.get(path, ())]:
            thing = getattr(module, name)
            found[f"{path}.{name}"] = parameters(thing) if inspect.isfunction(thing) else None
            if inspect.isclass(thing):
                found |= {f"{path}.{name}.{key}": value for key, value in members(thing)}
    for name, command in main.commands.items():
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        found |= dict.fromkeys(f"dynmpe {name} {flag}" for flag in flags)
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
