"""The scores of a curve, and its file: a zip that holds its slope's own file (docs/format.md)."""

import io
import json
import zipfile
from dataclasses import asdict, dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import pydantic

from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.results import archive
from dynmpe.results.archive import MANIFEST, read_array, require
from dynmpe.results.record import Record

FORMAT, VERSION = "dynmpe-curve", 2
_SLOPE, _SCORES, _BASELINE = "slope.dynmpe", "scores.npy", "baseline.npy"


@dataclass(frozen=True, eq=False)
class Changes:
    """The scores of finite nudges. Units are in the panel's order.

    Attributes:
        scores: (units, sizes): a column's weighted mean is the change at that size.
        baseline: (units,): the same for the discounted total with no nudge.
        findings: Those that concern the sizes, beyond the slope's.
        minimize: Whether a lower outcome is better.
        exact_shares: Whether a relative size `s` multiplied by `1 + s`. In version 1 it added
            `s^2 / 2` to that.
    """

    sizes: Array
    scores: Array
    baseline: Array
    effective_sizes: Array
    supported: Array
    findings: tuple[Finding, ...]
    minimize: bool = False
    exact_shares: bool = True

    def only_supported(self) -> "Changes":
        names = ("sizes", "scores", "effective_sizes", "supported")
        arrays: dict[str, Any] = {name: getattr(self, name)[..., self.supported] for name in names}
        return replace(self, findings=(), **arrays)


class _Manifest(pydantic.BaseModel, strict=True, defer_build=True, allow_inf_nan=False):
    sizes: list[float] = pydantic.Field(min_length=1)
    effective_sizes: list[pydantic.NonNegativeFloat]
    supported: list[bool]
    findings: list[dict[str, Any]]
    minimize: bool
    exact_shares: bool = False


def write(record: Record, changes: Changes, stream: BinaryIO) -> None:
    slope = io.BytesIO()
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


def read(stream: BinaryIO) -> tuple[Record, Changes]:
    """The curve in `stream`. A DataError's text continues a sentence that names the file."""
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
            exact_shares=manifest.exact_shares,
        )
        units, count = len(slope.baseline), len(changes.sizes)
        for array, shape in ((changes.scores, (units, count)), (changes.baseline, (units,))):
            require(array.shape == shape, f"its scores have shape {array.shape}, not {shape}")
            require(array.dtype.kind == "f" and np.isfinite(array).all(), "a score is not finite")
        require(len(changes.supported) == len(changes.effective_sizes) == count, "a size is lost")
    return slope, changes
