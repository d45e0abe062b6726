"""scikit-learn's configuration, which belongs to one thread and so does not reach a worker."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from dynmpe.workers.limits import in_new_thread


def configured(task: Callable[..., Any]) -> Callable[..., Any]:
    """The task, made to run anywhere under what `sklearn.set_config` has set in this thread."""
    if (read := getattr(sys.modules.get("sklearn"), "get_config", None)) is None:
        return task
    defaults = in_new_thread(read)
    changed = {name: value for name, value in read().items() if value != defaults[name]}
    return partial(_under, changed, task) if changed else task


def _under(config: dict[str, Any], task: Callable[..., Any], *arguments: Any) -> Any:
    from sklearn import config_context

    with config_context(**config):
        return task(*arguments)
