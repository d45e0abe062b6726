import numpy as np
import pandas as pd
import pytest

from dynmpe import Panel, read_table


@pytest.fixture
def write(tmp_path):
    def write(content, name="log.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: read_table(write(content), **options)


@pytest.fixture(scope="session")
def shops():
    """A log whose price is the true rank of its period."""

    def shops(periods=(1, 2, 3), count=4, **columns):
        rows = count * len(periods)
        keys = {
            "shop": np.repeat([f"s{i}" for i in range(count)], len(periods)),
            "when": list(periods) * count,
            "price": np.tile(np.arange(1, len(periods) + 1), count),
            "sales": np.arange(rows) * 1.5 + 20.25,
        }
        return pd.DataFrame(keys | {name: np.resize(c, rows) for name, c in columns.items()})

    return shops


@pytest.fixture(scope="session")
def roles():
    return {"unit": "shop", "time": "when", "action": "price", "outcome": "sales"}


@pytest.fixture(scope="session")
def build(roles):
    return lambda table, **options: Panel.from_long(table, **roles | options)
