"""The history as standardised columns that mean the same at every stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from dynmpe import History, Rows
from dynmpe.learners.ridge import Array
from dynmpe.learners.wild import Fences

CURRENT, PREVIOUS, AVERAGE, RECENT, OLD = 1, 2, 3, 4, 5
"""Ridge groups, by age. Larger numbers are free for other features."""

_SAMPLE, _CHUNK = 4000, 16_000
_MAX_PAST_COLUMNS, _MAX_OLD_COLUMNS, _FEW_OLD_COLUMNS = 200, 42, 24
_WORTH_A_COLUMN = 16.0  # the chi-square, on all training rows, for which an old lag is kept
_SKEWED = 1.3  # the skewness of a lognormal whose logarithm has a spread of 0.4
_BEYOND_TRAINING, _FARTHEST = (
    1.5,
    (8, 50),
)  # times the farthest training value, within these spreads


@dataclass(frozen=True, eq=False)
class Logarithms:
    """The logarithms of a block's skewed `series`, each less a `floor` and plus a `softness`."""

    series: Array
    floor: Array
    softness: Array

    @classmethod
    def fit(cls, values: Array, first: int = 0) -> "Logarithms":
        """Of those of (series, rows) values from the `first` on."""
        leaning = np.flatnonzero(skewness(values) > _SKEWED) if values.size else ()
        series = np.array(
            [j for j in leaning if j >= first and len(np.unique(values[j])) > 10], int
        )
        origins = np.array([_origin(values[j]) for j in series]).reshape(-1, 2)
        return cls(series, origins[:, :1], origins[:, 1:])

    def __call__(self, values: Array) -> Array:
        return np.log1p(np.maximum(values[self.series] - self.floor, 0) / self.softness)


@dataclass(frozen=True, eq=False)
class Variables:
    """Turns histories into (variables, units) arrays.

    Columns run from newest to oldest, so an early stage has a prefix of a later stage's.

    Attributes:
        fences: Of the baseline covariates, and of the others. A wild value counts as the median.
        logarithms: Twins for what is skewed of the present, and of past actions and outcomes.
        kept: The raw columns in use: those that vary, less screened-out lags of a wide panel.
        derived: Which are trends, or means of units or periods. Few periods or units stand behind
            these, so they enter as straight lines alone: a bend would single some out.
        farthest: In spreads. No value is extrapolated further along a noisy slope.
        leading: From the other variables, more that go before them.
    """

    fences: tuple[Fences, Fences]
    logarithms: tuple[Logarithms, Logarithms]
    kept: Array
    centre: Array
    spread: Array
    groups: Array
    derived: Array
    farthest: Array
    leading: Callable[[Array], Array] | None = None

    @classmethod
    def fit(cls, stages: Sequence[Rows], twins: bool = True) -> "Variables":
        stride = max(1, min(sum(map(len, stages)) // _SAMPLE, min(map(len, stages)) // 20))
        samples = [rows.take(np.arange(0, len(rows), stride)) for rows in stages]
        newest = [[b.values for b in islice(rows.history.blocks(), 3)] for rows in samples]
        baseline, current = (np.hstack([blocks[i] for blocks in newest]) for i in (0, 1))
        fences = Fences.fit(baseline), Fences.fit(current)
        present = np.vstack([fences[0].tamed(baseline[None])[0], fences[1].tamed(current[None])[0]])
        previous = np.hstack([blocks[2] for blocks in newest if blocks[2:]] or [present[:0]])
        shown = (present, previous) if twins else (present[:0], present[:0])
        logarithms = Logarithms.fit(shown[0]), Logarithms.fit(shown[1], len(current))
        none = np.empty(0)
        layout = cls(fences, logarithms, none, none, none, none, none, none)

        parts = [_stacked(layout._raw(rows.history)) for rows in samples]
        groups = max((part[1] for part in parts), key=len)
        table, seen = np.zeros((len(groups), present.shape[1])), np.zeros(len(groups))
        centre = np.zeros(len(groups))
        for values, _ in parts:
            centre[: len(values)] += values.sum(axis=1)
            seen[: len(values)] += values.shape[1]
        centre /= seen
        for (values, _), end in zip(parts, np.cumsum(list(map(len, samples))), strict=True):
            own = table[: len(values), end - values.shape[1] : end]
            np.subtract(values, centre[: len(values), None], out=own)
        spread = np.sqrt(np.einsum("ij,ij->i", table, table) / seen)
        # A rare level that the sample missed still counts: it needs no rescaling.
        flat = spread <= 1e-12 * np.abs(centre)
        spread[flat] = np.where(np.isin(centre[flat], (0, 1)) & (stride > 1), 1.0, np.inf)
        table = (table / spread[:, None]).astype(np.float32)
        kept = _screened(table, groups, np.isfinite(spread), samples, stride / stages[0].share)
        history, derived = samples[0].history, np.zeros(len(groups), dtype=bool)
        derived[: len(baseline)] = np.isin(next(history.blocks()).names, history.derived)
        derived[len(present) :][: len(logarithms[0].series)] = derived[logarithms[0].series]
        # A sample of the rows misses the far end of a long tail.
        farthest = _BEYOND_TRAINING * np.sqrt(stride) * np.abs(table).max(axis=1)
        columns = centre, spread, groups, derived, farthest.clip(*_FARTHEST).astype(np.float32)
        centre, spread, groups, derived, farthest = (each[kept] for each in columns)
        return cls(fences, logarithms, kept, centre, spread, groups, derived, farthest)

    def logged(self, oldest: int) -> Array:
        """The variables that are not derived, of the groups up to `oldest`."""
        return np.flatnonzero((self.groups <= oldest) & ~self.derived)

    def __call__(self, history: History) -> Array:
        """Shared between calls: do not write to it."""
        return history.cached(self, lambda: self._standardised(history))

    def _standardised(self, history: History) -> Array:
        if len(history) > _CHUNK:  # the raw columns can be many times those that are kept
            parts = np.array_split(np.arange(len(history)), -(-len(history) // _CHUNK))
            return np.hstack([self._standardised(history.take(part)) for part in parts])
        raw = np.concatenate([values for values, _ in self._raw(history)], dtype=float)
        count = int(np.searchsorted(self.kept, len(raw)))
        raw = raw if count == len(raw) else raw[self.kept[:count]]
        raw -= self.centre[:count, None]
        standard = np.empty(raw.shape, dtype=np.float32)
        np.multiply(raw, 1 / self.spread[:count, None], out=standard, casting="unsafe")
        np.clip(standard, -self.farthest[:count, None], self.farthest[:count, None], out=standard)
        if self.leading is None:
            return standard
        return np.vstack([self.leading(standard), standard], dtype=np.float32)

    def _raw(self, history: History) -> list[tuple[Array, int]]:
        """Blocks of unscaled columns, each with its group."""
        baseline, current, *past = history.blocks()
        lags, count = [block.values for block in past if block.kind == "lag"], len(current.values)
        series = np.array([current.values, *(values[:count] for values in lags)])
        if (tamed := self.fences[1].tamed(series)) is not series:
            for values, own in zip(lags, tamed[1:], strict=True):
                values[:count] = own
        present = np.vstack([self.fences[0].tamed(baseline.values[None])[0], tamed[0]])
        parts = [(present, CURRENT), (self.logarithms[0](present), CURRENT)]
        if lags:
            average = sum(lags[1:], lags[0]) / len(lags)
            average[:count] *= len(lags) / (len(lags) + 1)
            average[:count] += tamed[0] / (len(lags) + 1)
            for values, group in ((lags[0], PREVIOUS), (average, AVERAGE)):
                parts += [(values, group), (self.logarithms[1](values), group)]
        return parts + [(old.values, RECENT if 0 < old.lag <= 3 else OLD) for old in past[1:]]


def _stacked(parts: list[tuple[Array, int]]) -> tuple[Array, Array]:
    groups = np.repeat([group for _, group in parts], [len(values) for values, _ in parts])
    return np.vstack([values for values, _ in parts]), groups


def skewness(values: Array) -> Array:
    """Along the last axis; zero for a constant."""
    centred = values - values.mean(axis=-1, keepdims=True)
    centred /= np.abs(centred).max(axis=-1, keepdims=True).clip(1e-300)
    squares = centred**2
    return (squares * centred).mean(axis=-1) / (squares.mean(axis=-1) ** 1.5).clip(1e-300)


def _origin(values: Array) -> tuple[float, float]:
    """A floor and a softness: none to speak of, if the plain logarithm is nearly symmetric."""
    floor = float(values.min())
    if floor > 0 and abs(skewness(np.log(values))) < _SKEWED / 2:
        return 0.0, floor / 100
    above = values[values > floor] - floor
    return floor, float(min(np.quantile(above, 0.1), 0.1 * (values.mean() - floor)))


def _screened(
    table: Array, groups: Array, varies: Array, samples: Sequence[Rows], stride: float
) -> Array:
    """Keep all that is current, and the past columns most related to action, outcome or return.

    The `table` has one training row in every `stride`.
    """
    past, old = varies & (groups > CURRENT), varies & (groups == OLD)
    if past.sum() <= _MAX_PAST_COLUMNS and old.sum() <= _FEW_OLD_COLUMNS:
        return np.flatnonzero(varies)
    responses = [np.vstack([r.action.reshape(len(r), -1).T, r.outcome, r.target]) for r in samples]
    response = np.hstack([part - part.mean(axis=1, keepdims=True) for part in responses])
    response = (response / np.abs(response).max(axis=1, keepdims=True).clip(1e-300)).astype("f")
    present, size = table != 0, np.abs(table)
    middle = size.sum(axis=1) / np.count_nonzero(present, axis=1).clip(1).astype("f")
    bend = present * (size - middle[:, None])
    relevance = _relevance(table[groups == CURRENT], (table, bend), response)
    kept = varies.copy()
    if old.sum() > _FEW_OLD_COLUMNS and (groups < OLD).sum() <= _MAX_PAST_COLUMNS:
        adds = _relevance(table[groups < OLD], (table[old], bend[old]), response)
        kept[old] = adds * stride > _WORTH_A_COLUMN
    for rivals, room in ((old, _MAX_OLD_COLUMNS), (past, _MAX_PAST_COLUMNS)):
        columns = np.flatnonzero(rivals & kept)
        kept[columns[np.argsort(-relevance[columns], stable=True)[room:]]] = False
    return np.flatnonzero(kept)


def _relevance(known: Array, shapes: Sequence[Array], response: Array) -> Array:
    """Each column's largest chi-square, in any shape, for what the `known` leave of a response."""
    gram = (known @ known.T).astype(float) + 10 * np.eye(len(known))
    left = response - np.linalg.solve(gram, known @ response.T).T.astype("f") @ known
    noise, total = (left * left).T, np.zeros((len(shapes[0]), len(left)))
    for shape in shapes:
        squares = shape * shape
        # The sandwich too, or a long tail in both would pass for evidence.
        variance = np.maximum(squares @ noise, np.outer(squares.sum(axis=1), noise.mean(axis=0)))
        total += (shape @ left.T) ** 2 / variance.clip(1e-30)
    return total.max(axis=1)
