"""The file format of a saved curve: a zip that holds its slope's own file (docs/format.md)."""

import io
import json
import zipfile
from dataclasses import asdict
from typing import Any, BinaryIO

import numpy as np
import pydantic

from dynmpe.core.findings import Finding
from dynmpe.results import archive
from dynmpe.results.archive import MANIFEST, read_array, require
from dynmpe.results.curve_record import Changes, CurveRecord

FORMAT, VERSION = "dynmpe-curve", 1
_SLOPE, _SCORES, _BASELINE = "slope.dynmpe", "scores.npy", "baseline.npy"


class _Manifest(pydantic.BaseModel, strict=True, defer_build=True, allow_inf_nan=False):
    sizes: list[float] = pydantic.Field(min_length=1)
    effective_sizes: list[pydantic.NonNegativeFloat]
    supported: list[bool]
    findings: list[dict[str, Any]]
    minimize: bool


def write(record: CurveRecord, stream: BinaryIO) -> None:
    changes, slope = record.changes, io.BytesIO()
    archive.write(record, slope)
    manifest = {name: getattr(changes, name) for name in _Manifest.model_fields}
    manifest |= {"format": FORMAT, "version": VERSION}
    manifest["findings"] = [asdict(finding) for finding in changes.findings]
    with zipfile.ZipFile(stream, "w") as file:
        file.writestr(zipfile.ZipInfo(_SLOPE), slope.getbuffer())
        for name, array in ((_SCORES, changes.scores), (_BASELINE, changes.baseline)):
            with file.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        file.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(archive.plain(manifest)))


def holds_curve(stream: BinaryIO) -> bool:
    with archive.opened(stream) as file:
        return _SLOPE in file.namelist()


def read(stream: BinaryIO) -> CurveRecord:
    """The record in `stream`. A DataError's text continues a sentence that names the file."""
    with archive.opened(stream) as file:
        manifest = _Manifest.model_validate(archive.read_manifest(file, FORMAT, VERSION))
        slope = archive.read(io.BytesIO(file.read(_SLOPE)))
        changes = Changes(
            sizes=np.array(manifest.sizes),
            scores=read_array(file, _SCORES),
            baseline=read_array(file, _BASELINE),
            effective_sizes=np.array(manifest.effective_sizes),
            supported=np.array(manifest.supported),
            findings=tuple(Finding(**finding) for finding in manifest.findings),
            minimize=manifest.minimize,
        )
        units, count = len(slope.baseline), len(changes.sizes)
        for array, shape in ((changes.scores, (units, count)), (changes.baseline, (units,))):
            require(array.shape == shape, f"its scores have shape {array.shape}, not {shape}")
            require(array.dtype.kind == "f" and np.isfinite(array).all(), "a score is not finite")
        require(len(changes.supported) == len(changes.effective_sizes) == count, "a size is lost")
    return CurveRecord.of(slope, changes)
