"""One stage's fitted functions: the shared networks, over a linear part of its own."""

from dataclasses import dataclass

import numpy as np

from dynmpe import History, PerturbationKernel, Rows
from dynmpe.learners.action_mean import fit_action
from dynmpe.learners.implied import Noise, encode, fit_noise, shape_terms
from dynmpe.learners.neural.inputs import Columns, Inputs
from dynmpe.learners.neural.network import Network, Problem
from dynmpe.learners.ridge import Array, LinearModel
from dynmpe.learners.ridge_design import Design

_TRAINING_STEP = 0.1  # of the action's noise: float32 cannot take much finer second differences


@dataclass(frozen=True, eq=False)
class Stage:
    """Reads histories and actions at one stage.

    Attributes:
        network: Predicts the action's code, the outcome and the return from the history.
        policy: The final, linear prediction of each column of the action's code.
    """

    inputs: Inputs
    network: Network
    policy: tuple[LinearModel, ...]
    noise: Noise

    @classmethod
    def fit(cls, rows: Rows, inputs: Inputs, network: Network) -> tuple["Stage", Array]:
        """The stage, and the action that it predicts for each of `rows` without its cluster."""
        columns, code = (
            _columns(rows.history, inputs, network),
            encode(rows.history.space, rows.action).T,
        )
        policy, left_out, _ = fit_action(columns.linear.copy(), columns.groups, code, rows)
        return cls(inputs, network, tuple(policy), fit_noise(rows, left_out.T)), left_out.T

    def read(self, history: History) -> tuple[Columns, Array]:
        """The history's columns, and the action's predicted code."""

        def build() -> tuple[Columns, Array]:
            columns = _columns(history, self.inputs, self.network)
            return columns, np.column_stack([model(columns.linear) for model in self.policy])

        return history.cached(self, build)

    def outcome_columns(self, history: History, action: Array, network: Network | None) -> Columns:
        """With the predicted action unpenalised, shrinking a confounder cannot bias the slope."""
        columns, predicted = self.read(history)
        free = [self.noise.standardise(code) for code in (predicted, encode(history.space, action))]
        if network is not None:
            free.append(network(columns.inputs, self.noise.coordinates(predicted, action)))
        return columns.plus(*free)

    def weight_columns(self, history: History, action: Array) -> Array:
        """(columns, units) for the linear part of `H`."""
        return shape_terms(self.noise, self.read(history)[1], action)


def design_of(columns: Columns, rows: Rows) -> Design:
    return Design(columns.linear.copy(), columns.groups, rows.sample_weight)


def _columns(history: History, inputs: Inputs, network: Network) -> Columns:
    columns = inputs(history)
    return columns.plus(network(columns.inputs))


@dataclass(frozen=True, eq=False)
class Outcome:
    """`q`: linear in the history, the action and the outputs of the networks."""

    stage: Stage
    network: Network
    model: LinearModel

    def __call__(self, history: History, action: Array) -> Array:
        return self.model(self.stage.outcome_columns(history, action, self.network).linear)


@dataclass(frozen=True, eq=False)
class Weight:
    """`H`: the weight of the implied law, plus a network scaled by the kernel's strength."""

    stage: Stage
    network: Network
    kernel: PerturbationKernel

    def __call__(self, history: History, action: Array) -> Array:
        (columns, predicted), noise = self.stage.read(history), self.stage.noise
        implied = self.kernel.forward(history, action, noise.law(predicted))
        if not self.network.output.any():
            return implied
        strength, manner = history.cached(
            self, lambda: _kernel_inputs(self.kernel, history, noise, predicted)
        )
        inputs = np.hstack([columns.inputs, manner])
        return implied + strength * self.network(inputs, noise.coordinates(predicted, action))[:, 0]


def riesz_problem(rows: Rows, stage: Stage, predicted: Array) -> Problem:
    """The Riesz loss of a `Weight`, less its value at a zero network.

    The implied weight may jump at a bound, so the stencil is never applied to it.
    """
    history, noise = rows.history, stage.noise
    implied = rows.kernel.forward(history, rows.action, noise.law(predicted))
    strength, manner = _kernel_inputs(rows.kernel, history, noise, predicted)
    stencil = rows.stencil(_TRAINING_STEP * noise.share)
    energy = np.average(strength**2, weights=rows.sample_weight) or 1.0
    return Problem(
        np.hstack([stage.read(history)[0].inputs, manner], dtype=np.float32),
        np.stack([noise.coordinates(predicted, at) for at in (rows.action, *stencil.points)], 1),
        strength[:, None] ** 2 / energy,
        (np.vstack([-implied, stencil.weights]) * strength / energy).T[..., None],
    )


def _kernel_inputs(
    kernel: PerturbationKernel, history: History, noise: Noise, predicted: Array
) -> tuple[Array, Array]:
    """How strongly the kernel nudges each unit, and in what manner: its first two moments."""

    def moments(probe: Array) -> Array:
        start = noise.residual(predicted, probe)

        def powers(point: Array) -> Array:
            move = noise.residual(predicted, point) - start
            return np.hstack([move, move**2 / 2])

        return kernel.backward(history, probe, 1e-3 * history.space.scale).apply(powers)

    table = np.array([moments(probe) for probe in noise.probes(predicted)])
    strength = np.sqrt((table**2).sum(axis=2).mean(axis=0))
    mean = table.mean(axis=0)
    # H is odd in the drift, which a signed strength spares the network from learning.
    strength[mean[:, : mean.shape[1] // 2].sum(axis=1) < -1e-3 * strength] *= -1
    return strength, mean / np.where(strength != 0, strength, 1)[:, None]
