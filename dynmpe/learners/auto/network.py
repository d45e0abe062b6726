"""The smooth candidate: one small layer of tanh units, fitted by Levenberg-Marquardt.

With a hundred or so parameters, Gauss-Newton steps reach in a few dozen passes a precision
that gradient descent needs thousands for.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dynmpe.learners.auto.stack import Centring
from dynmpe.learners.auto.terms import padded
from dynmpe.learners.fast_tanh import fast_tanh
from dynmpe.learners.ridge import Array

_MAX_STEPS = 40
_FINAL_STEPS = 4
_PATIENCE = 4  # steps without a held-out gain before early stopping
_DECAY = 2.0  # in noise variances: a normal prior of variance 1/2 on each weight
_ROWS_A_PARAMETER = 10
_CURVATURE_ROWS, _CURVATURE_SHARE = 2000, 0.125


@dataclass(frozen=True, eq=False)
class Network:
    """`outer . fast_tanh(inner . [1, inputs])`, where `inputs` index the variables."""

    inputs: Array
    inner: Array
    outer: Array

    def __call__(self, values: Array) -> Array:
        return self.outer.astype(values.dtype) @ fast_tanh(self.index(values))

    def index(self, values: Array) -> Array:
        """Each hidden unit's input."""
        return self.inner.astype(values.dtype) @ _squashed(values, self.inputs)


def _squashed(values: Array, inputs: Array) -> Array:
    return np.vstack([np.ones(values.shape[1], values.dtype), padded(values, inputs).clip(-6, 6)])


class Training:
    """Fits `response` by a network plus a linear function of the `skip` columns.

    `response` and `skip` are already centred and weighted; `noise` is a first guess at the
    residual variance, which sets the weight decay. `guide`, a network on the first of the
    `inputs`, lends its hidden units as a start.
    """

    def __init__(
        self,
        centring: Centring,
        response: Array,
        skip: Array,
        inputs: Array,
        noise: float,
        guide: Network | None,
    ) -> None:
        stack = centring.stack
        self._centring, self._response, self._inputs = centring, response, inputs
        self._x = _squashed(stack.values, inputs)
        self._skip = np.vstack([skip, centring.root])
        budget = (stack.draws // _ROWS_A_PARAMETER) // (len(inputs) + 2)
        self._units = int(np.clip(min(3 + 2 * len(inputs), budget), 3, 14))
        self._units = max(self._units, 0 if guide is None else len(guide.outer) + 2)
        self._split = self._units * (len(inputs) + 1)
        self._decay = np.full(self._split + self._units + len(self._skip), _DECAY * noise)
        self._decay[self._split + self._units :] = 1e-3 * noise
        self._noise = noise
        self._damping = 0.01 * len(stack)

        rng = np.random.default_rng(stack.seed)
        inner = 0.25 * rng.standard_normal((self._units, len(inputs) + 1))
        order = np.arange(self._units)
        inner[order, 1 + order % len(inputs)] += 1.0
        inner[:, 0] = np.linspace(-1.2, 1.2, self._units) + 0.2 * inner[:, 0]
        outer = np.concatenate([0.1 * rng.standard_normal(self._units), np.zeros(len(self._skip))])
        if guide is not None:
            lent = len(guide.outer)
            inner[:lent] = np.pad(guide.inner, ((0, 0), (0, len(inputs) - len(guide.inputs))))
            columns = np.vstack(
                [centring(fast_tanh(inner.astype(np.float32) @ self._x)), self._skip]
            )
            gram = (columns @ columns.T).astype(float) + np.diag(self._decay[self._split :] + 0.1)
            outer = np.linalg.solve(gram, columns @ response)
        self._parameters = np.concatenate([inner.ravel(), outer])

    def network(self) -> Network:
        inner = self._parameters[: self._split].reshape(self._units, -1)
        return Network(self._inputs, inner, self._parameters[self._split :][: self._units])

    def fit(self, held_out: Array) -> None:
        """Train on the other rows until the loss on `held_out` stops falling."""
        best, lowest, waited = self._parameters, np.inf, 0
        for residual in self._steps((~held_out).astype(np.float32), _MAX_STEPS):
            loss = float(residual[held_out] @ residual[held_out])
            waited = 0 if loss < lowest - 0.5 * self._noise else waited + 1
            if loss < lowest:
                best, lowest = self._parameters, loss
            if waited >= _PATIENCE:
                break
        self._parameters = best

    def finish(self) -> None:
        """A few more steps on all rows."""
        for _ in self._steps(np.ones_like(self._response), _FINAL_STEPS):
            pass

    def _evaluate(self, parameters: Array, mask: Array) -> tuple[Array, Array, float]:
        single = parameters.astype(np.float32)
        hidden = fast_tanh(single[: self._split].reshape(self._units, -1) @ self._x)
        outer, linear = np.split(single[self._split :], [self._units])
        residual = self._response - self._centring(outer @ hidden) - linear[:-1] @ self._skip[:-1]
        return hidden, residual, float((residual * mask) @ residual + self._decay @ parameters**2)

    def _gradient(self, outer: Array, hidden: Array, residual: Array) -> Array:
        """Of minus half the loss."""
        pull = residual * self._centring.root
        inner = outer * ((1 - hidden * hidden) @ (self._x * pull).T)
        parts = inner.ravel(), hidden @ pull, self._skip @ residual
        return np.concatenate(parts) - self._decay * self._parameters

    def _steps(self, mask: Array, count: int) -> Iterator[Array]:
        """The gradient is exact. The curvature only shapes the step, so some of the rows serve."""
        split, units, rows = self._split, self._units, np.flatnonzero(mask)
        size = min(len(rows), max(_CURVATURE_ROWS, int(_CURVATURE_SHARE * len(rows))))
        scale = np.float32(np.sqrt(len(rows) / size))
        rows = rows[np.arange(size) * len(rows) // size]
        x, root = self._x.take(rows, axis=1), self._centring.root[rows] * scale
        jacobian = np.empty((len(self._decay), size), dtype=np.float32)
        jacobian[split + units :] = self._skip.take(rows, axis=1) * scale
        hidden, residual, loss = self._evaluate(self._parameters, mask)
        for _ in range(count):
            outer = self._parameters[split : split + units, None].astype(np.float32)
            some = hidden.take(rows, axis=1)
            slopes = (1 - some * some) * outer * root
            np.multiply(slopes[:, None], x, out=jacobian[:split].reshape(units, -1, size))
            np.multiply(some, root, out=jacobian[split : split + units])
            curvature = (jacobian @ jacobian.T).astype(float)
            gradient = self._gradient(outer, hidden, residual * mask)
            for _ in range(8):
                damped = curvature + np.diag(self._decay + self._damping)
                _, step, failed = lapack.dposv(damped, gradient, overwrite_a=True)
                trial = None if failed else self._evaluate(self._parameters + step, mask)
                if trial is not None and trial[2] < loss:
                    break
                self._damping *= 4
            else:
                return
            self._parameters, self._damping = self._parameters + step, self._damping / 3
            hidden, residual, loss = trial
            yield residual
