"""Sphinx settings."""

from dataclasses import fields

import dynmpe
from dynmpe.core.settings import Settings

project = "dynmpe"
release = dynmpe.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
exclude_patterns = ["_build"]
default_role = "literal"
highlight_language = "python"
smartquotes = False  # it would turn the -- of a flag into a dash

myst_enable_extensions = ["amsmath", "colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"exclude-members": "model_config, model_post_init"}
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "dynmpe"
html_show_copyright = False


def _is_options(thing):
    return isinstance(thing, type) and issubclass(thing, dynmpe.Options)


def _list_options(app, what, name, thing, options, lines):
    """Options are described where they are declared, which autodoc does not read."""
    if thing is dynmpe.estimate:
        lines[2:2] = [f":param {each.name}: {each.metadata['help']}" for each in fields(Settings)]
    if _is_options(thing):
        lines.append("")
        for option, field in thing.model_fields.items():
            default = "" if field.is_required() else f" (default ``{field.default!r}``)"
            if field.description:
                text = field.description.replace("*", r"\*").replace("|", r"\|")
                lines.append(f":param {option}: {text}{default}")


def _hide_pydantic_signature(app, what, name, thing, options, signature, returns):
    if _is_options(thing) and any(field.description for field in thing.model_fields.values()):
        return "(**options)", None
    return None


def setup(app):
    app.connect("autodoc-process-docstring", _list_options)
    app.connect("autodoc-process-signature", _hide_pydantic_signature)
