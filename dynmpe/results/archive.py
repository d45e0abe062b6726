"""The file format of a saved result: a zip of JSON and .npy arrays (docs/format.md)."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pydantic

from dynmpe.core.errors import DataError
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.design.description import Description
from dynmpe.design.profile import LogProfile
from dynmpe.engine.score import Scores
from dynmpe.results.frames import decode_frame, encode_frame
from dynmpe.results.record import Record

FORMAT, VERSION = "dynmpe-result", 2
MANIFEST = "manifest.json"
_MATRICES = ("by_stage", "by_lag", "squared_weight", "squared_residual")
_OPTIONAL = ("response", "levels")
_MAX_EXPANSION, _FREE_BYTES = 100, 2**28  # dynmpe does not compress, but a user may repack


class _Manifest(pydantic.BaseModel, strict=True, defer_build=True):
    settings: Description
    warnings: list[str]
    findings: list[dict[str, Any]] | None = None
    fingerprint: str
    pooled: bool
    varying: list[Any]
    arrays: dict[str, str]
    estimators: dict[str, str]
    baseline: dict[str, Any]
    diagnostics: dict[str, Any]
    basis: dict[str, Any] | None = None


def plain(value: Any) -> Any:
    """Strict JSON values: NumPy's become plain ones, and NaN and infinities become None."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def write(record: Record, stream: BinaryIO) -> None:
    with zipfile.ZipFile(stream, "w") as archive:

        def put(array: Array) -> str:
            name = f"arrays/{len(archive.filelist)}.npy"
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            return name

        arrays = {name: getattr(record.scores, name) for name in (*_MATRICES, *_OPTIONAL)}
        for name in ("sample_weights", "clusters", "periods", "weight_sample"):
            arrays[name] = getattr(record, name)
        manifest = {
            "format": FORMAT,
            # An older reader would take a pooled result's rows for independent units.
            "version": 1 if record.periods is None else VERSION,
            "settings": plain(record.settings.view()),
            "warnings": [finding.text for finding in record.findings],
            "findings": plain([asdict(finding) for finding in record.findings]),
            "fingerprint": record.fingerprint,
            "pooled": bool(record.grouped),
            "varying": plain(record.varying),
            "arrays": {name: put(array) for name, array in arrays.items() if array is not None},
            "estimators": {name: put(array) for name, array in record.scores.others.items()},
            "baseline": encode_frame(record.baseline, put),
            "diagnostics": encode_frame(record.diagnostics, put),
            "basis": record.profile and plain(record.profile.model_dump()),
        }
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, allow_nan=False))


def read(stream: BinaryIO) -> Record:
    """The record in `stream`. A DataError's text continues a sentence that names the file."""
    with opened(stream) as archive:
        manifest = _Manifest.model_validate(read_manifest(archive, FORMAT, VERSION))
        record = _record(archive, manifest)
        _check(record)
    return record


@contextmanager
def opened(stream: BinaryIO) -> Iterator[zipfile.ZipFile]:
    """The zip in `stream`. Whatever goes wrong while it is read becomes a DataError."""
    size = stream.seek(0, 2)
    stream.seek(0)
    if stream.read(2) != b"PK":
        raise DataError("is not a saved dynmpe result. Make one with result.save(path).")
    try:
        with zipfile.ZipFile(stream) as archive:
            expanded = sum(member.file_size for member in archive.filelist)
            require(expanded <= _FREE_BYTES + _MAX_EXPANSION * size, "it unpacks to too much")
            yield archive
    except DataError:
        raise
    # Broken bytes surface as many kinds of error, from zipfile, zlib, json, NumPy and pandas.
    except Exception as error:
        raise DataError(
            f"is damaged or incomplete ({_reason(error)}). Copy it again, or save the result anew."
        ) from error


def read_manifest(archive: zipfile.ZipFile, kind: str, newest: int) -> dict[str, Any]:
    content = json.loads(archive.read(MANIFEST)) if MANIFEST in archive.namelist() else None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise DataError("is a zip file, but not a saved dynmpe result, or it is damaged.")
    version: Any = content.get("version")
    require(type(version) is int and version >= 1, "it has no valid format version")
    if version > newest:
        raise DataError(
            f"was saved by a newer dynmpe, in format version {version}; this one reads up to "
            f"version {newest}. Upgrade dynmpe."
        )
    return content


def read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        require(not member.read(1), f"{name} is too long")  # the checksum is met at the end
    return array


def _record(archive: zipfile.ZipFile, manifest: _Manifest) -> Record:
    get = partial(read_array, archive)
    # The first release saved the texts alone.
    arrays, uncoded = manifest.arrays, [{"code": "doubt", "text": t} for t in manifest.warnings]
    return Record(
        scores=Scores(
            others={estimator: get(name) for estimator, name in manifest.estimators.items()},
            **{name: get(arrays[name]) for name in _MATRICES},
            **{name: get(arrays[name]) for name in _OPTIONAL if name in arrays},
        ),
        sample_weights=get(arrays["sample_weights"]),
        clusters=get(arrays["clusters"]) if "clusters" in arrays else None,
        periods=get(arrays["periods"]) if "periods" in arrays else None,
        baseline=decode_frame(manifest.baseline, get),
        varying=tuple(manifest.varying),
        weight_sample=get(arrays["weight_sample"]),
        diagnostics=decode_frame(manifest.diagnostics, get),
        findings=tuple(Finding(**finding) for finding in manifest.findings or uncoded),
        settings=manifest.settings,
        fingerprint=manifest.fingerprint,
        grouped=manifest.pooled,
        profile=None if manifest.basis is None else LogProfile.model_validate(manifest.basis),
    )


def _check(record: Record) -> None:
    """Refuse parts that are sound alone but do not belong together."""
    scores, sample = record.scores, record.weight_sample
    units, stages = len(record.baseline), scores.by_stage.shape[-1]
    require(units > 1 and stages > 0, "it holds no scores")
    shapes: list[tuple[str, Array, tuple[int, ...]]] = [
        *((name, array, (units,)) for name, array in scores.others.items()),
        ("sample_weights", record.sample_weights, (units,)),
        ("by_stage", scores.by_stage, (units, stages)),
        ("by_lag", scores.by_lag, (units, scores.by_lag.shape[-1])),
        ("squared_weight", scores.squared_weight, (units, stages)),
        ("squared_residual", scores.squared_residual, (units, stages)),
    ]
    if scores.levels is not None:
        shapes.append(("levels", scores.levels, (units, 1 if scores.response is None else 4)))
    if scores.response is not None:
        require(scores.levels is not None, "levels are lost")
        width = 2 if record.periods is None else scores.by_lag.shape[-1] - 1
        shapes.append(("response", scores.response, (units, width)))
    for name, array, shape in shapes:
        require(array.shape == shape, f"{name} has shape {array.shape}, not {shape}")
        require(array.dtype.kind in "iuf" and np.isfinite(array).all(), f"{name} is not finite")
    require((record.sample_weights > 0).all(), "a sample weight is not positive")
    squares = scores.squared_weight.min(), scores.squared_residual.min()
    require(min(squares) >= 0, "a square is negative")
    require(sample.shape[1:] == (stages,) and sample.dtype.kind == "f", "weight_sample is wrong")
    for name, codes in (("clusters", record.clusters), ("periods", record.periods)):
        if codes is not None:
            require(codes.shape == (units,) and codes.dtype.kind in "iu", f"{name} are wrong")
    require((record.periods is not None) == record.settings.pooled, "periods are lost")
    gap = np.abs(scores.by_stage.sum(axis=1) - scores.by_lag.sum(axis=1)).max()
    require(gap <= 1e-4 * np.abs(scores.by_stage).max(), "lags and stages have different sums")


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _reason(error: Exception) -> str:
    if isinstance(error, pydantic.ValidationError):
        return f"its entry {(error.errors()[0]['loc'][:2] or ['basis'])[-1]!r} is missing or wrong"
    if isinstance(error, KeyError):
        return f"a part is missing: {error}"
    return str(error)[:200] or type(error).__name__
