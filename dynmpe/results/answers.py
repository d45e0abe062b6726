"""What `ask` returns for several actions."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dynmpe.report import several
from dynmpe.results.result import Result, digest_of


class Answers(Mapping[str, Result]):
    """A `Result` for each action, by its name."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, action: str) -> Result:
        return self._results[action]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def per_action(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each action: the last of its own `per_action`, which is the longest run."""
        rows = {name: result.per_action(level).iloc[-1] for name, result in self.items()}
        return pd.DataFrame(rows).T.rename_axis("action")

    def summary(self, level: float = 0.95, *, size: float | None = None) -> str:
        """A row for each action, then the warnings, the regression and the choices."""
        return several.text({name: digest_of(each, level, size) for name, each in self.items()})

    def to_dict(self, level: float = 0.95, *, size: float | None = None) -> dict[str, Any]:
        """Under "actions", each result's own `to_dict` by the action's name."""
        return {"actions": {name: each.to_dict(level, size=size) for name, each in self.items()}}

    def __repr__(self) -> str:
        return str(self.summary())
