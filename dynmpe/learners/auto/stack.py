"""A sample of rows from some stages, stacked so that one search can learn from all of them."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dynmpe.learners.auto.terms import Factor, Term, evaluate
from dynmpe.learners.ridge import Array, design_effect, effective

_GRID = 4096  # values are rounded to 1/4096 of a spread, so rounding errors cannot steer a search
_PROBE_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_MAX_STORED_PROBES, _MAX_STORED_FACTORS = 20_000_000, 4_000_000
_BLOCK = 180_000
_DOUBTED_SCORE = 12.0
BINS = 64


def quantise(values: Array) -> Array:
    return np.rint(values * _GRID).astype(np.float32) / np.float32(_GRID)


def distinct(codes: Array) -> int:
    """How many different values there are. Sorting is far quicker than `np.unique`'s hashing."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(codes))))


class Stack:
    """Standardised variables of rows that are grouped by stage.

    Attributes:
        values: (variables, rows), zero where a stage is too early to have the variable.
        may_bend: Which variables may enter other than as a line: all but the `straight` ones.
        held_out: A fifth of the rows, with clusters whole, on which candidates are compared.
        redundancy: How many rows are worth one independent draw of the action.
    """

    def __init__(
        self,
        parts: Sequence[Array],
        stages: Sequence[int],
        groups: Array,
        weights: Array,
        cluster: Array,
        seed: int,
        straight: Array | None = None,
    ) -> None:
        self.stages, self.seed = list(stages), seed
        self.sizes = np.array([part.shape[1] for part in parts])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.values = np.zeros((max(map(len, parts)), self.sizes.sum()), dtype=np.float32)
        for part, start, size in zip(parts, self.starts, self.sizes, strict=True):
            np.multiply(
                part, _GRID, out=self.values[: len(part), start : start + size], casting="unsafe"
            )
        np.rint(self.values, out=self.values)
        self.values *= np.float32(1 / _GRID)
        self.groups = groups[: len(self.values)]
        self.may_bend = (np.ones(len(groups), bool) if straight is None else ~straight)[
            : len(self.values)
        ]
        self.weights = effective(weights)
        self.cluster, self.redundancy = cluster, 1.0
        self._cells: Array | None = None
        self._screenings = 0
        self._factors: dict[Factor, Array] = {}
        self._orders: dict[int, Array] = {}
        self._sorted_values: dict[int, tuple[Array, Array]] = {}
        self._bins: dict[int, tuple[Array, Array]] = {}

    def __len__(self) -> int:
        return self.values.shape[1]

    @property
    def draws(self) -> int:
        """The rows, counted as independent ones."""
        return int(len(self) / self.redundancy)

    def allow_for_clusters(self, actions: Array) -> None:
        """Count rows for less if a cluster shares what the history leaves of its `actions`."""
        cells = self.cluster * len(self.stages) + self.expand(np.arange(len(self.stages)))
        if (count := distinct(cells)) == len(self):
            return
        centring = Centring(self, self.weights)
        residuals, variables = centring(actions), centring.variables
        # Shrunk hard, or a few clusters would be fitted exactly and seem to share nothing.
        penalty = len(self) / count * max(len(variables), 1) * np.eye(len(variables))
        slopes = np.linalg.solve(centring.gram + penalty / 4, variables @ residuals.T)
        self.redundancy = design_effect(residuals - slopes.T @ variables, cells)
        if self.redundancy > 1:
            # That leaves part of a level that the history does explain, as other clusters show.
            left = self._left_out(centring, residuals)
            self.redundancy = min(self.redundancy, design_effect(left, cells))
        self.weights = self.weights / self.redundancy
        self._cells = cells if self.redundancy > 1 else None

    def _left_out(self, centring: "Centring", responses: Array) -> Array:
        """What a regression on the other clusters' rows leaves of each response."""
        variables, left = centring.variables, responses.astype(float)
        gram, moments = centring.gram + np.eye(len(variables)), variables @ left.T
        for fold in np.unique(self._folds):
            rows = np.flatnonzero(self._folds == fold)
            own = variables.take(rows, axis=1).astype(float)
            slopes = np.linalg.solve(gram - own @ own.T, moments - own @ left[:, rows].T)
            left[:, rows] -= slopes.T @ own
        return left

    def by_draw(self, values: Array) -> Array:
        """Sums over the rows that share a draw of the action."""
        return (
            values if self._cells is None else np.bincount(self._cells, values).astype(values.dtype)
        )

    @cached_property
    def held_out(self) -> Array:
        return self._folds == 4

    @cached_property
    def _folds(self) -> Array:
        _, codes = np.unique(self.cluster, return_inverse=True)
        return (np.random.default_rng(self.seed).permutation(codes.max() + 1) % 5)[codes]

    def stage_means(self, columns: Array, weights: Array) -> Array:
        totals = np.add.reduceat(columns * weights, self.starts, axis=-1)
        return totals / np.add.reduceat(weights, self.starts).clip(1e-30)

    def expand(self, by_stage: Array) -> Array:
        return np.repeat(by_stage, self.sizes, axis=-1)

    def factor(self, factor: Factor) -> Array:
        """Its value at each row. Searches ask for the same few again and again."""
        if factor not in self._factors:
            if len(self._factors) * len(self) > _MAX_STORED_FACTORS:
                self._factors.clear()
            self._factors[factor] = factor(self.values)
        return self._factors[factor]

    def evaluate(self, terms: Sequence[Term]) -> Array:
        return evaluate(terms, self.values, self.factor)

    def sorted_values(self, variable: int) -> tuple[Array, Array]:
        """A variable's sorted values, and the places after which no cut can fall."""
        if variable not in self._sorted_values:
            ordered = self.values[variable, self.order(variable)]
            self._sorted_values[variable] = ordered, np.flatnonzero(ordered[:-1] == ordered[1:])
        return self._sorted_values[variable]

    def order(self, variable: int) -> Array:
        if variable not in self._orders:
            # Values lie on a grid, so 16 bits order all but wild ones, and radix sort applies.
            ticks = self.values[variable] * _GRID
            small = np.abs(ticks).max() < 2**15
            self._orders[variable] = np.argsort(
                ticks.astype(np.int16) if small else ticks, stable=True
            )
        return self._orders[variable]

    def bins(self, variable: int) -> tuple[Array, Array]:
        """Where each quantile bin starts among the sorted values, and the cuts between bins."""
        if variable not in self._bins:
            ordered = self.sorted_values(variable)[0]
            tops = np.unique(ordered[np.arange(1, BINS) * len(self) // BINS])
            ends = np.searchsorted(ordered, tops, side="right")
            ends = np.union1d(ends, np.searchsorted(ordered, tops[-1:]))
            ends = ends[(ends > 0) & (ends < len(self))]
            self._bins[variable] = np.append(0, ends), (ordered[ends - 1] + ordered[ends]) / 2
        return self._bins[variable]

    def screen(self, signals: Array) -> Array:
        """(signals, variables): the largest squared z-score of a few shapes of each variable."""
        signals = signals - signals.mean(axis=1, keepdims=True)
        signals /= np.sqrt(np.einsum("ij,ij->i", signals, signals)).clip(1e-20)[:, None]
        products = sum(shapes @ signals[:, rows].T for rows, shapes in self._shape_blocks())
        scores = np.asarray(products) ** 2 * self._shape_precision[:, None] / self.redundancy
        return scores.reshape(-1, len(self.values), len(signals)).max(axis=0).T * self.may_bend

    def screen_robustly(self, signals: Array) -> Array:
        """The same, but a large score must also hold with a sandwich variance.

        A signal that is a product with a variable is noisiest where that variable's shapes are
        large, which inflates their scores: threefold if it is normal, and more if it is skewed.
        """
        scores = self.screen(signals)
        if len(large := np.flatnonzero((scores > _DOUBTED_SCORE).any(axis=0))):
            shapes = self._shapes(self.values[large], large)
            shapes -= shapes.mean(axis=1, keepdims=True)
            signals = signals - signals.mean(axis=1, keepdims=True)
            robust = (shapes @ signals.T) ** 2 / (shapes**2 @ (signals**2).T).clip(1e-30)
            robust = robust.reshape(-1, len(large), len(signals)).max(axis=0).T / self.redundancy
            scores[:, large] = np.minimum(scores[:, large], robust)
        return scores

    def _shape_blocks(self) -> Iterator[tuple[slice, Array]]:
        """In blocks that fit the processor's cache; kept whole if a search keeps asking."""
        width = len(self.values) * (len(_PROBE_QUANTILES) + 2)
        self._screenings += 1
        if self._screenings > 2 and width * len(self) <= _MAX_STORED_PROBES:
            yield slice(None), self._stored_shapes
            return
        size = max(256, _BLOCK // width)
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            yield rows, self._shapes(self.values[:, rows])

    @cached_property
    def _stored_shapes(self) -> Array:
        return self._shapes(self.values)

    @cached_property
    def _cuts(self) -> Array:
        late = self.values[:, -max(1500, len(self) // 8) :]  # late stages have every variable
        ordered = np.sort(late[:, :: max(1, late.shape[1] // 500)], axis=1)
        return ordered[:, (np.array(_PROBE_QUANTILES) * ordered.shape[1]).astype(int)].T[..., None]

    @cached_property
    def _shape_precision(self) -> Array:
        shapes = self._shapes(self.values[:, :: max(1, len(self) // 400)])
        shares = np.full(shapes.shape[1], 1 / shapes.shape[1], np.float32)
        variance = np.einsum("ij,ij->i", shapes, shapes) * shares[0] - (shapes @ shares) ** 2
        return np.where(variance > 1e-5, 1 / variance.clip(0.01), 0)

    def _shapes(self, values: Array, variables: Array | slice = slice(None)) -> Array:
        """Each variable as a line, a V and five steps."""
        shapes = np.empty((len(self._cuts) + 2, *values.shape), dtype=np.float32)
        shapes[0] = values
        np.abs(values, out=shapes[1])
        np.greater(values, self._cuts[:, variables], out=shapes[2:], casting="unsafe")
        return shapes.reshape(-1, values.shape[1])


class Centring:
    """Removes each stage's weighted mean from columns and scales rows by their root weight."""

    def __init__(self, stack: Stack, weights: Array) -> None:
        self.stack = stack
        self.weights = (weights / weights.mean()).astype(np.float32)
        self.root = np.sqrt(self.weights)
        self._equal = np.ptp(self.weights) == 0

    def __call__(self, columns: Array) -> Array:
        stack, columns = self.stack, columns.astype(np.float32, copy=False)
        if self._equal:
            means = np.add.reduceat(columns, stack.starts, axis=-1) / stack.sizes.astype(np.float32)
        else:
            means = stack.stage_means(columns, self.weights)
        centred = stack.expand(means)
        np.subtract(columns, centred, out=centred)
        return centred if self._equal else np.multiply(centred, self.root, out=centred)

    @cached_property
    def variables(self) -> Array:
        return self(self.stack.values)

    @cached_property
    def gram(self) -> Array:
        return (self.variables @ self.variables.T).astype(float)
