"""Validated, immutable options."""

from typing import Any

import pydantic

from dynmpe.core.errors import OptionError


class Options(pydantic.BaseModel):
    """Base for anything with options: declare them as annotated class attributes.

    Instances are frozen and reject unknown fields. Strings are converted to the annotated
    type, which is what makes every option settable from the command line.
    """

    model_config = pydantic.ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        # pydantic keeps the locals of the function that defines a class, to resolve names in
        # its annotations. They would be pickled along with it, and some cannot be.
        if getattr(cls, "__pydantic_fields_complete__", True):
            cls.__pydantic_parent_namespace__ = None

    def __init__(self, /, **options: Any) -> None:
        try:
            super().__init__(**options)
        except pydantic.ValidationError as error:
            raise OptionError(_explain(type(self), error)) from None


def _explain(model: type[Options], error: pydantic.ValidationError) -> str:
    problems: dict[str, str] = {}
    for item in error.errors():
        name = str(item["loc"][0]) if item["loc"] else ""
        reason = item["msg"].removeprefix("Value error, ")
        if item["type"] == "extra_forbidden":
            known = ", ".join(model.model_fields) or "none"
            text = f"unknown option {name!r} (its options are: {known})"
        elif item["type"] == "missing" and len(item["loc"]) == 1:
            text = f"option {name!r} is required"
        elif name:
            text = f"option {name!r}: {reason}; got {_shorten(item['input'])}"
        else:
            text = reason
        problems.setdefault(name, text)  # a union reports once for each of its members
    return f"{model.model_config.get('title') or model.__name__}: {'; '.join(problems.values())}"


def _shorten(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def describe(thing: object) -> str:
    """A one-line account of a kernel, learner or simulator: its class and changed options."""
    if hasattr(thing, "__describe__"):
        return str(thing.__describe__())
    if not isinstance(thing, Options):
        return getattr(thing, "__name__", None) or type(thing).__name__
    given = [name for name in type(thing).model_fields if name in thing.model_fields_set]
    changed = [f"{name}={_describe_value(getattr(thing, name))}" for name in given]
    return f"{type(thing).__name__}({', '.join(changed)})"


def _describe_value(value: object) -> str:
    if isinstance(value, Options) or callable(value):
        return describe(value)
    return _shorten(value.tolist() if hasattr(value, "tolist") else value)
