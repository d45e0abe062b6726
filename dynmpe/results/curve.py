"""What `estimate_change` returns."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynmpe.core.findings import Finding
from dynmpe.report import curve_page
from dynmpe.report.curve_summary import CurveDigest
from dynmpe.results import curve_archive
from dynmpe.results.archive import plain
from dynmpe.results.atomic import PathLike, check_report_path, check_result_path, replacing
from dynmpe.results.curve_archive import Changes
from dynmpe.results.digest import share_of_today
from dynmpe.results.record import Record
from dynmpe.results.result import Result, record_of
from dynmpe.results.result import digest_of as digest_of_slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Curve:
    """The change in the discounted total outcome at each size of a nudge."""

    def __init__(self, record: tuple[Record, Changes]) -> None:
        self._record, self._changes = record

    @property
    def slope(self) -> Result:
        """The curve's slope at size 0, as `estimate` gives it, with its breakdowns."""
        return Result(self._record)

    @property
    def scores(self) -> pd.DataFrame:
        """Each unit's score (rows) at each size (columns). Their weighted mean is the change."""
        units, sizes = self._record.baseline.index, pd.Index(self._changes.sizes, name="size")
        return pd.DataFrame(self._changes.scores, units.copy(), sizes, copy=True)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every doubt about the sizes, the panel or the fit, as a `Finding`."""
        return self._changes.findings + self._record.findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding."""
        return tuple(finding.text for finding in self.findings)

    @property
    def settings(self) -> dict[str, Any]:
        """What was estimated, and how."""
        return self.slope.settings | {"minimize": self._changes.minimize}

    def tidy(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """A row a size: the change as `estimate`, and the total that results as `level`.

        Where `supported` is false, the row is extrapolated and its interval cannot be trusted.
        With `simultaneous`, the intervals of all supported rows hold at once, and the others
        have none.
        """
        changes = self._changes
        change = self._table(changes.scores, level, simultaneous)
        total = self._table(changes.scores + changes.baseline[:, None], level, simultaneous)
        columns = {"size": changes.sizes, **change.to_dict("series"), "level": total["estimate"]}
        columns |= {"level_std_error": total["std_error"]}
        columns |= {"level_low": total["conf_low"], "level_high": total["conf_high"]}
        columns |= {"effective_size": changes.effective_sizes, "supported": changes.supported}
        return pd.DataFrame(columns, copy=True)

    def best(self, level: float = 0.95) -> pd.Series:
        """The supported size with the best estimate, or size 0 if none improves on it.

        Its interval is that of the simultaneous band, and so holds although the data picked it.
        """
        changes = self._changes
        table = self._table(changes.scores, level, simultaneous=True)
        table.insert(0, "size", changes.sizes)
        gains = table["estimate"].where(changes.supported, 0) * (-1 if changes.minimize else 1)
        row = table.to_dict("records")[int(gains.argmax())]
        row = row if gains.max() > 0 else dict.fromkeys(row, 0.0)
        return pd.Series({**row, "level": self._baseline + row["estimate"]}, name="best")

    def summary(self, level: float = 0.95) -> str:
        """The best size in words, the table, and any warnings."""
        return digest_of(self, level).text()

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """The table, the best size, the slope, warnings and settings, as plain JSON values."""
        band, slope = self.tidy(level, simultaneous=True), self.slope
        table = self.tidy(level).assign(band_low=band["conf_low"], band_high=band["conf_high"])
        content = {
            "sizes": table.to_dict("records"),
            "best": self.best(level).to_dict(),
            "baseline": self._baseline,
            "slope": {"estimate": slope.estimate, "std_error": slope.std_error},
            "level": float(level),
            "warnings": self.warnings,
            "findings": [asdict(finding) for finding in self.findings],
            "settings": self.settings,
        }
        return plain(content)

    def plot(self, level: float = 0.95, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the curve in its simultaneous band, with the tangent that the slope gives.

        Sizes that the log does not support are shaded, and have neither line nor band. Without
        `ax`, this opens a new pyplot figure.
        """
        from dynmpe.report.plots import plot_curve

        return plot_curve(digest_of(self, level), ax)

    def report(self, path: PathLike, level: float = 0.95) -> None:
        """Write one self-contained HTML page."""
        check_report_path(path)
        html = curve_page.report(digest_of(self, level))
        with replacing(path) as stream:
            stream.write(html.encode("utf-8", "replace"))

    def save(self, path: PathLike) -> None:
        """Write everything to one file, for `dynmpe.load`. It holds per-unit data."""
        check_result_path(path)
        with replacing(path) as stream:
            curve_archive.write(self._record, self._changes, stream)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return curve_page.fragment(digest_of(self, 0.95))

    @property
    def _baseline(self) -> float:
        return float(np.average(self._changes.baseline, weights=self._record.sample_weights))

    def _table(self, scores: np.ndarray, level: float, simultaneous: bool) -> pd.DataFrame:
        sample, supported = self._record.sample, self._changes.supported
        table = sample.mean(scores).table(pd.RangeIndex(len(supported)), level)
        if simultaneous:
            band = np.full((2, len(supported)), np.nan)
            if supported.any():
                band[:, supported] = sample.mean(scores[:, supported]).limits(level, True)
            table["conf_low"], table["conf_high"] = band
        return table.drop(columns="p_value")


def changes_of(curve: Curve) -> Changes:
    """What a curve holds besides its slope, for the rest of dynmpe."""
    return curve._changes  # noqa: SLF001


def digest_of(curve: Curve, level: float) -> CurveDigest:
    changes, best, share = changes_of(curve), curve.best(level), None
    if best["size"] and best["std_error"]:
        scores = changes.scores[:, changes.sizes.tolist().index(best["size"])]
        if share := share_of_today(record_of(curve.slope), scores, level):
            margin = share.error * (best["conf_high"] - best["estimate"]) / best["std_error"]
            share = share._replace(low=share.value - margin, high=share.value + margin)
    return CurveDigest(
        minimize=changes.minimize,
        exact_shares=changes.exact_shares,
        best_share=share,
        warnings=curve.warnings,
        level=level,
        table=curve.tidy(level).sort_values("size"),
        band=curve.tidy(level, simultaneous=True).sort_values("size"),
        best=best,
        at_zero=digest_of_slope(curve.slope, level),
    )
