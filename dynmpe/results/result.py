"""What `estimate` returns."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynmpe.core.errors import DataError, OptionError, holding_back
from dynmpe.core.findings import Finding
from dynmpe.core.trajectories import Array
from dynmpe.design.profile import LogProfile
from dynmpe.engine.score import DIRECT, HEADLINE, SRW
from dynmpe.report import page
from dynmpe.report.summary import Digest
from dynmpe.report.tables import label_lags, label_stages
from dynmpe.results import archive, per_action, subgroups
from dynmpe.results.atomic import PathLike, check_report_path, check_result_path, replacing
from dynmpe.results.comparison import Effect
from dynmpe.results.digest import digest
from dynmpe.results.record import Record
from dynmpe.results.sensitivity import Confounding, Sensitivity, analyse
from dynmpe.results.subgroups import Bins, Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PLOTS = ("stage", "lag", "group", "per_action", "weights")
_CUMULATIVE = {
    "estimate": "cumulative",
    "std_error": "cumulative_std_error",
    "conf_low": "cumulative_low",
    "conf_high": "cumulative_high",
}


class Result(Effect):
    """The effect of a nudge on long-run outcomes, with its breakdowns.

    Results on the same panel can be compared: `a - b` and `a / b` have their own `estimate`,
    `std_error`, `p_value` and `conf_int()`. In a table, `simultaneous=True` widens the
    intervals so that all rows hold at once; p-values remain those of single rows.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._sources = record, (record,)

    @property
    def scores(self) -> pd.Series:
        """Each unit's score, or each decision's if pooled. Their weighted mean is the estimate."""
        subgroups.require_units(self._record, "scores")
        return pd.Series(self._scores, self._record.baseline.index.copy(), name="score", copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each stage: the units at risk, held-out fit, size of the weights and balance."""
        return self._record.diagnostics.copy()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every doubt about the panel or the fit, as a `Finding`."""
        return self._record.findings

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding."""
        return tuple(finding.text for finding in self.findings)

    @property
    def settings(self) -> dict[str, Any]:
        """What was estimated, and how."""
        return self._record.settings.view()

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each estimator, ASRW first.

        Direct and SRW are for comparison only: their intervals ignore the error of the fitted
        models, as the column `ignores_nuisance_error` marks.
        """
        scores = {HEADLINE: self._scores, **self._record.scores.others}
        index = pd.Index(list(scores), name="estimator")
        rows = [
            self._record.sample.mean(scores[name]).table(pd.Index([name]), level) for name in index
        ]
        table = pd.concat(rows).set_axis(index)
        return table.assign(ignores_nuisance_error=index.isin([DIRECT, SRW]))

    def per_action(
        self,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        by: Columns | None = None,
        bins: Bins = None,
        at_start: bool = False,
    ) -> pd.DataFrame:
        """The outcome per unit of action, with intervals that allow for the action's own error.

        Pooled, row `l` is the outcome `l` periods after the mean action is raised by one unit and
        kept there. Staged, the one row is the effect on the discounted total outcome over that on
        the discounted total action. For a jump to a level, the action is that level's indicator.

        Args:
            by: Give the rows for each group of these covariates, as `by_group` forms them.

        Raises:
            DataError: The nudge does not move the mean of one action, or the result was saved
                before this figure existed.
        """
        record = self._record
        per_action.require_response(record)
        if by is None:
            if (rows := per_action.table(record, level, simultaneous)) is None:
                raise DataError("The mean action does not respond to this nudge.", code="no-dose")
            per_action.warn_if_unbounded(rows := record.design.horizons(rows))
            return rows
        subgroups.require_units(record, "by=")
        frame = subgroups.baseline_columns(record, by, at_start)
        _, index, groups = subgroups.group_effects(record.sample, self._scores, frame, bins)
        per_action.warn_if_unbounded(
            rows := per_action.by_group(record, groups, index, level, simultaneous)
        )
        return rows

    def by_stage(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """The effect of nudging at each stage alone. Rows sum to the estimate; pooled, one."""
        scores = self._record.scores.by_stage
        index = pd.RangeIndex(1, scores.shape[1] + 1, name="stage")
        return self._record.sample.mean(scores).table(index, level, simultaneous)

    def by_lag(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """The effect on outcomes 0, 1, ... periods after the nudge. Rows sum to the estimate.

        The first row is the same period. The last, "later", holds all remaining lags, and is
        absent when the horizon or `max_lag` leaves none. A pooled result has a row for every lag,
        and its running total in `cumulative`, `cumulative_std_error`, `cumulative_low` and
        `cumulative_high`.
        """
        record = self._record
        stages, max_lag = record.scores.by_stage.shape[1], record.settings.max_lag
        scores, labels = record.design.lag_columns(record.scores.by_lag, stages, max_lag)
        index = pd.Index(labels, name="lag", dtype=object)
        table = record.sample.mean(scores).table(index, level, simultaneous)
        if not record.design.pooled:
            return table
        running = record.sample.mean(scores.cumsum(axis=1)).table(index, level, simultaneous)
        return table.join(running[list(_CUMULATIVE)].rename(columns=_CUMULATIVE))

    def by_group(
        self,
        column: Columns,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        bins: Bins = None,
        at_start: bool = False,
    ) -> pd.DataFrame:
        """The effect within each group of a baseline covariate, or of a list of them.

        Missing values form a group. One too small for an interval gets NaN and a warning.

        Args:
            bins: Cut numeric columns into this many quantile groups, or at these edges.
            at_start: Allow a covariate that changes over time, by its value at stage 1.
        """
        subgroups.require_units(self._record, "by_group")
        frame = subgroups.baseline_columns(self._record, column, at_start)
        effects, index, groups = subgroups.group_effects(
            self._record.sample, self._scores, frame, bins
        )
        return effects.table(index, level, simultaneous).assign(
            **{self._record.design.nouns.rows: np.bincount(groups)}
        )

    def project(
        self,
        columns: Columns,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        at_start: bool = False,
    ) -> pd.DataFrame:
        """The best linear approximation of the effect in baseline covariates, a row a term."""
        subgroups.require_units(self._record, "project")
        frame = subgroups.baseline_columns(self._record, columns, at_start)
        effects, index = subgroups.projection(self._record.sample, self._scores, frame)
        return effects.table(index, level, simultaneous)

    def sensitivity(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null: float = 0.0,
    ) -> Sensitivity:
        """Bounds on the effect if a confounder of this strength was left out at every stage.

        Args:
            cf_y: The share of the return's residual variance that it explains.
            cf_d: The share of the true weights' mean square that it accounts for.
            rho: The correlation between those two errors; 1 is the worst case.
            level: Of the two-sided confidence limits.
            null: The value that the robustness values measure the distance to.
        """
        given = Confounding(cf_y=cf_y, cf_d=cf_d, rho=rho, null=null)
        return analyse(self._record, self._scores, given, level)

    def summary(self, level: float = 0.95, *, size: float | None = None) -> str:
        """The effect of a small change in words, a verdict, any warnings, and what it rests on.

        Args:
            size: The nudge to speak of, as a multiple of the kernel. By default it is 1% for a
                relative shift, a shift of a logarithm or a jump, and else a small round amount.
        """
        return digest_of(self, level, size).text()

    def to_dict(self, level: float = 0.95, *, size: float | None = None) -> dict[str, Any]:
        """The estimate, its tables, warnings and settings, as plain JSON values.

        "answer" holds the verdict and the figures of `summary`, which depend on `size`. A result of
        `ask` also has "choices", "regression" and "command".
        """
        path = per_action.table(self._record, level)
        digest = digest_of(self, level, size)
        return {
            "answer": archive.plain(digest.to_dict()),
            **archive.plain(digest.workings.to_dict() if digest.workings else {}),
            "estimate": self.estimate,
            "std_error": self.std_error,
            "conf_int": list(self.conf_int(level)),
            "level": float(level),
            "p_value": self.p_value,
            "estimators": _rows(self.tidy(level)),
            "by_stage": _rows(self.by_stage(level)),
            "by_lag": _rows(self.by_lag(level)),
            "per_action": None if path is None else _rows(self._record.design.horizons(path)),
            "diagnostics": _rows(self.diagnostics),
            "warnings": list(self.warnings),
            "findings": archive.plain([asdict(finding) for finding in self.findings]),
            "settings": archive.plain(self.settings),
        }

    def plot(
        self,
        kind: str = "stage",
        column: Columns | None = None,
        *,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> "Figure":
        """Draw the effect by "stage", "lag" or "group" (of `column`), "per_action" or "weights".

        `options` go to the matching table, such as `level=` and `simultaneous=`. Without
        `ax`, this opens a new pyplot figure.
        """
        from dynmpe.report import plots

        if kind not in _PLOTS:
            raise OptionError(f"kind must be one of {', '.join(_PLOTS)}; got {kind!r}.")
        if (kind == "group") != (column is not None):
            raise OptionError('kind="group" needs column=, a baseline covariate; no other does.')
        if kind == "weights":
            if options:
                raise OptionError(f'kind="weights" takes no options; got {", ".join(options)}.')
            return plots.plot_weights(self._record.weight_sample, ax, by_period(self).index)
        band = options.get("level", 0.95), options.get("simultaneous", False)
        if kind == "per_action":
            table, label = (
                self.per_action(**options),
                plots.effect_label(self._record.settings, *band),
            )
            draw = plots.plot_path if table.index.names == ["lag"] else plots.plot_rows
            return draw(table, label.replace("\n", " per unit of action\n"), ax)
        table = getattr(self, f"by_{kind}")(*([] if column is None else [column]), **options)
        draw = plots.plot_stages if kind == "stage" else plots.plot_rows
        if kind == "lag" and "cumulative" in table:
            draw = plots.plot_response
        elif kind == "lag":
            table = label_lags(table, self._record.settings)
        elif kind == "stage":
            table = table.set_axis(by_period(self).index)
        return draw(table, plots.effect_label(self._record.settings, *band), ax)

    def report(
        self,
        path: PathLike,
        groups: str | Sequence[Columns] = (),
        level: float = 0.95,
        *,
        bins: Bins = None,
        at_start: bool = False,
        size: float | None = None,
    ) -> None:
        """Write one self-contained HTML page, with a section for each of `groups`.

        `bins` applies to the numeric ones, and it and `at_start` are as in `by_group`. `size`
        is as in `summary`.
        """
        check_report_path(path)
        summary, tables = digest_of(self, level, size), []
        for columns in [groups] if isinstance(groups, str) else groups or ():
            subgroups.require_units(self._record, "groups=")
            frame = subgroups.baseline_columns(self._record, columns, at_start)
            cuts = bins if subgroups.has_numbers(frame) else None
            slopes, paths = self.by_group(columns, level, True, bins=cuts, at_start=at_start), None
            if summary.lead:
                with holding_back():  # the table of slopes has warned of thin groups
                    paths = self.per_action(level, True, by=columns, bins=cuts, at_start=at_start)
            tables.append((slopes, None if paths is None else per_action.longest_run(paths)))
        stages, sensitivity = self.by_stage(level), self.sensitivity(level=level)
        html = page.report(summary, stages, tables, sensitivity, self.diagnostics)
        with replacing(path) as stream:
            stream.write(html.encode("utf-8", "replace"))

    def save(self, path: PathLike) -> None:
        """Write everything to one file, for `dynmpe.load`. It holds per-unit data."""
        check_result_path(path)
        with replacing(path) as stream:
            archive.write(self._record, stream)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(page.templates().fragment(digest_of(self)))

    @cached_property
    def _scores(self) -> Array:  # type: ignore[override]
        return self._record.scores.total

    @property
    def _label(self) -> str:  # type: ignore[override]
        settings = self._record.settings
        return f"{settings.kernel or 'nudge'} on {settings.outcome}"


def record_of(result: Result) -> Record:
    """What a result is a view of, for the rest of dynmpe."""
    return result._record  # noqa: SLF001


def digest_of(result: Result, level: float = 0.95, size: float | None = None) -> Digest:
    """What the summary and the report are written from."""
    tables = result.tidy(level), result.by_lag(level), result.sensitivity(level=level)
    return digest(record_of(result), *tables, size)


def by_period(result: Result, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
    """`by_stage` under the user's names for the periods, where it has them."""
    profile = record_of(result).profile or LogProfile()
    return label_stages(result.by_stage(level, simultaneous), profile.periods, profile.time)


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.reset_index(drop=table.index.name is None).to_dict("records")
    return archive.plain(rows)
