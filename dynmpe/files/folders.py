"""A folder of Parquet files as one table, listed alike for reading in memory and in blocks."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd

from dynmpe.core.errors import DataError, warn
from dynmpe.core.findings import Finding, listed
from dynmpe.files.typed import reading

_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}
_OTHER_TABLES = r"(?i).*\.(csv|tsv|jsonl|ndjson|xlsx?|ods|feather|arrow|orc|avro|dta|sav|gz|zip)"
_INDEX = r"__(index_level_\d+|null_dask_index)__"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_PART_BYTES = 2**27


class Part(NamedTuple):
    """Some row groups of a file, and the values that its path gives, as in week=3/."""

    file: Path
    row_groups: list[int]
    keys: dict[str, str | None]


@dataclass(frozen=True)
class Layout:
    """The columns of a folder.

    Attributes:
        schema: Arrow types wide enough for every file.
        levels: The values of each column that only the paths hold.
        lacking: For each column that some files lack, their names.
    """

    schema: Any
    levels: dict[str, list[Any]]
    lacking: dict[str, str]

    def read(self, *parts: Part, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The rows of these parts, of which there may be none."""
        import pandas.core.arrays.arrow.extension_types  # noqa: F401  (periods and intervals)
        import pyarrow as pa

        names = self.schema.names if columns is None else columns
        schema = pa.schema([self.schema.field(name) for name in names])
        tables = [self._table(part, schema) for part in parts] or [schema.empty_table()]
        frame = pa.concat_tables(tables).to_pandas()
        for name in set(names) & set(self.levels):
            frame[name] = pd.Categorical(frame[name], self.levels[name])
        return frame

    def _table(self, part: Part, schema: Any) -> Any:
        import pyarrow as pa
        from pyarrow import parquet

        with reading(str(part.file), "Parquet"), parquet.ParquetFile(part.file) as file:
            stored = [name for name in schema.names if name in file.schema_arrow.names]
            table, columns = file.read_row_groups(part.row_groups, stored), []
            rows = sum(file.metadata.row_group(group).num_rows for group in part.row_groups)
            for field in schema:
                if field.name in stored:
                    columns.append(table[field.name].cast(field.type))
                else:
                    value = pa.scalar(part.keys.get(field.name), pa.string()).cast(field.type)
                    columns.append(pa.repeat(value, rows))
            return pa.Table.from_arrays(columns, schema=schema)


def survey(folder: Path) -> tuple[Layout, list[Part]]:
    """The columns and the parts of a folder, or of one file. No data is read."""
    with reading(folder.name, "Parquet"):
        import pandas.core.arrays.arrow.extension_types  # noqa: F401
        from pyarrow import parquet

    parts: list[Part] = []
    types: dict[str, dict[Any, str]] = {}
    held: dict[str, set[str]] = {}
    for file in _files(folder) if folder.is_dir() else [folder]:
        name = str(file.relative_to(folder)) if file != folder else file.name
        with reading(str(file), "Parquet"):
            metadata = parquet.read_metadata(file)
            schema = metadata.schema.to_arrow_schema()
        if metadata.num_rows:
            keys = _keys(Path(name))
            parts += [Part(file.absolute(), groups, keys) for groups in _batches(metadata)]
            fields = [field for field in schema if not re.fullmatch(_INDEX, field.name)]
            held[name] = {field.name for field in fields} | set(keys)
            for field in fields:
                types.setdefault(field.name, {}).setdefault(field.type, name)
    if not parts:
        raise DataError(f"There are no Parquet files with rows in {folder}.")
    return _layout(folder, parts, types, held), parts


def read_folder(folder: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The whole table, and the files that lack each column which some do."""
    layout, parts = survey(folder)
    for column, files in layout.lacking.items():
        text = f"In {folder.name}, the column {column!r} is not in {files}, and is empty there."
        warn(Finding("files-differ", text))
    return layout.read(*parts), layout.lacking


def _files(folder: Path) -> list[Path]:
    """Every Parquet file, whatever its name ends in. Any `_metadata` may be out of date."""
    files, others, visited = [], [], set()
    for root, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(root)) in visited:
            folders.clear()
            continue
        visited.add(real)
        logs = [_LOGS[name] for name in folders if name in _LOGS]
        if logs or any(name.endswith(".metadata.json") for name in names):
            raise DataError(
                f"{folder} is a {(*logs, 'Iceberg')[0]} table, whose files include rows that were "
                "replaced or deleted. Export its current rows as plain Parquet files."
            )
        folders[:] = sorted(name for name in folders if name[0] not in "._" or "=" in name)
        for file in (Path(root, name) for name in sorted(names) if name[0] not in "._"):
            if file.is_file() and _is_parquet(file):
                files.append(file)
            elif re.fullmatch(_OTHER_TABLES, file.name):
                others.append(str(file.relative_to(folder)))
    if others and not files:
        raise DataError(f"There are no Parquet files in {folder}. Name one of {listed(others)}.")
    if others:
        text = f"In {folder.name}, only Parquet files are read, and not {listed(others)}."
        warn(Finding("files-differ", text))
    return files


def _raise(error: OSError) -> None:
    raise error


def _is_parquet(file: Path) -> bool:
    """A file that is so named counts, so that a damaged one is not passed over."""
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1" or file.suffix.lower() in (".parquet", ".parq", ".pq")


def _keys(path: Path) -> dict[str, str | None]:
    pairs = (map(unquote, name.split("=", 1)) for name in path.parent.parts if "=" in name)
    return {key: None if value == _NO_VALUE else value for key, value in pairs}


def _batches(metadata: Any) -> Iterator[list[int]]:
    """Row groups, in runs that are small enough for one task."""
    batch: list[int] = []
    size = 0
    for group in range(metadata.num_row_groups):
        if size > _PART_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(group)
        size += metadata.row_group(group).total_byte_size
    yield batch


def _layout(
    folder: Path, parts: list[Part], types: dict[str, dict[Any, str]], held: dict[str, set[str]]
) -> Layout:
    import pyarrow as pa

    fields = {name: _common_type(folder, name, found) for name, found in types.items()}
    levels: dict[str, list[Any]] = {}
    for name in dict.fromkeys(key for part in parts for key in part.keys if key not in types):
        spelled = {text for part in parts if (text := part.keys.get(name)) is not None}
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in spelled)
        levels[name] = sorted(map(int, spelled)) if whole else sorted(spelled)
        fields[name] = pa.int64() if whole else pa.string()
    absent = {name: [file for file in held if name not in held[file]] for name in fields}
    lacking = {name: listed(files, 3) for name, files in absent.items() if files}
    return Layout(pa.schema(fields), levels, lacking)


def _common_type(folder: Path, name: str, found: dict[Any, str]) -> Any:
    import pyarrow as pa

    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in found]
    for kinds in (list(found), plain):
        try:
            schemas = [pa.schema({name: kind}) for kind in kinds]
            return pa.unify_schemas(schemas, promote_options="permissive").field(name).type
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            continue
    described = " and ".join(f"{kind} in {file!r}" for kind, file in found.items())
    raise DataError(f"In {folder.name}, the column {name!r} is {described}. Give it one type.")
