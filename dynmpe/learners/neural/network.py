"""A small feedforward network, and its training on a quadratic loss."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from dynmpe import OptionError
from dynmpe.learners.neural.settings import Settings
from dynmpe.learners.ridge import Array

_BOUND = 6.0  # on standardised outputs: the sample Riesz loss of an unbounded network has no floor
_CHECK_EVERY = 25  # steps between looks at the held-out loss
_AVERAGING = 0.05  # the pull of each step on the running average of the weights
_EVIDENCE = 2.0  # standard errors by which an output must beat zero on held-out rows
_LEAST_HELD_ROWS = 10
_ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.99,
    "eps": 1e-8,
    "weight_decay": 0,
    "amsgrad": False,
    "maximize": False,
    "foreach": False,
}


class Problem(NamedTuple):
    """Rows of the loss `square * f(points[0])^2 - 2 sum_j linear[j] f(points[j])`.

    Least squares has one point, and the target as `linear`. The Riesz loss has a stencil's.

    Attributes:
        history: (rows, inputs).
        points: (rows, J, inputs), the action at which `f` is taken.
        square: (rows, 1).
        linear: (rows, J, outputs).
    """

    history: Any
    points: Any
    square: Any
    linear: Any

    def take(self, rows: Any) -> "Problem":
        return Problem(*(part[rows] for part in self))


class Network(NamedTuple):
    """Two hidden layers. The weights are tensors in training, and float64 arrays after it."""

    from_history: Any
    from_action: Any
    first_bias: Any
    hidden: Any
    second_bias: Any
    output: Any

    def __call__(self, history: Array, action: Array | None = None) -> Array:
        """(units, outputs), computed without torch."""
        if not self.output.any():
            return np.zeros((len(history), self.output.shape[1]))
        points = np.empty((len(history), 0)) if action is None else action
        return self.forward(history, points[:, None], _silu, np.tanh)[:, 0]

    def forward(
        self, history: Any, points: Any, silu: Callable[[Any], Any], tanh: Callable[[Any], Any]
    ) -> Any:
        """(rows, J, outputs). The history's share of the first layer serves all J points."""
        first = (history @ self.from_history + self.first_bias)[:, None]
        if points.shape[-1]:
            first = first + points @ self.from_action
        second = silu(silu(first) @ self.hidden + self.second_bias)
        return _BOUND * tanh(second @ (self.output / _BOUND))


def _silu(values: Array) -> Array:
    return 0.5 * values * (1 + np.tanh(0.5 * values))


def import_torch() -> Any:
    """torch, or an error that says how to get it."""
    try:
        import torch
    except ImportError as error:
        raise OptionError(
            f"The neural learner needs PyTorch: pip install torch ({error})."
        ) from None
    return torch


def train(
    training: Problem, held: Problem, settings: Settings, rng: np.random.Generator
) -> Network:
    """The network with the least held-out loss. Outputs that do not clearly help are zero."""
    start = _initial(training, settings.width, rng)
    torch = import_torch()
    device = _device(torch, settings.device)
    if len(training.history) == 0 or len(held.history) < _LEAST_HELD_ROWS:
        return start

    def tensor(array: Array) -> Any:
        return torch.as_tensor(array, dtype=torch.float32, device=device)

    def unpack(flat: Any) -> Network:
        parts = flat.split([weight.size for weight in start])
        return Network(*(part.view(like.shape) for part, like in zip(parts, start, strict=True)))

    def losses(flat: Any, rows: Problem) -> Any:
        silu = torch.nn.functional.silu
        values = unpack(flat).forward(rows.history, rows.points, silu, torch.tanh)
        return rows.square * values[:, 0] ** 2 - 2 * (rows.linear * values).sum(dim=1)

    # The held-out Riesz loss gets noisier as a network gets rougher, so its least value is often
    # chance. There a gain counts only if it is clear.
    caution = 1.5 if training.points.shape[1] > 1 else 0.0
    with _plain_torch(torch, device):
        data, check = (Problem(*map(tensor, problem)) for problem in (training, held))
        best = tensor(np.concatenate([weight.ravel() for weight in start]))
        least, stale = losses(best, check), 0
        for weights in _descend(best, losses, data, settings, rng):
            now = losses(weights, check)
            gains = (least - now).mean(dim=1)
            gain = float(gains.mean() - caution * gains.std() / len(gains) ** 0.5)
            if gain > 0:
                best, least = weights.clone(), now
            stale = 0 if gain > settings.tolerance else stale + 1
            if stale >= settings.patience:
                break
    network = Network(*(weight.numpy() for weight in unpack(best.cpu().double())))
    least = least.cpu().double().numpy()
    helps = -least.mean(axis=0) > _EVIDENCE * least.std(axis=0) / np.sqrt(len(least))
    return network._replace(output=network.output * helps)


def _descend(
    start: Any,
    losses: Callable[[Any, Problem], Any],
    data: Problem,
    settings: Settings,
    rng: np.random.Generator,
) -> Iterator[Any]:
    """Run Adam on a flat vector of weights, and yield their running average now and then."""
    import torch
    from torch.optim.adam import adam  # the Adam class would import torch's compiler: seconds

    weights, average = start.clone().requires_grad_(), start.clone()
    state: tuple[Any, ...] = (
        [torch.zeros_like(start)],
        [torch.zeros_like(start)],
        [],
        [torch.zeros((), device="cpu")],
    )
    inputs, rate = data.history.shape[1], settings.learning_rate
    from_history = weights.detach()[: inputs * settings.width].view(inputs, settings.width)
    shrinkage = rate * settings.sparsity * settings.width**0.5
    batches = _batches(len(data.history), settings.batch, rng)
    for step in range(1, settings.max_steps + 1):
        rows = torch.as_tensor(next(batches), device=start.device)
        loss = losses(weights, Problem(*(part.index_select(0, rows) for part in data))).mean()
        gradient = list(torch.autograd.grad(loss, weights))
        with torch.no_grad():
            adam([weights], gradient, *state, lr=rate, **_ADAM)
            # A group lasso step switches idle columns of the history off. It fades for the strong
            # ones: shrinking a confounder in both nuisances would bias the estimate.
            norms = from_history.norm(dim=1, keepdim=True).clamp(min=1e-12)
            from_history.mul_((1 - shrinkage / (norms * (1 + norms))).clamp(min=0))
            average.lerp_(weights, _AVERAGING)
        if step % _CHECK_EVERY == 0 or step == settings.max_steps:
            yield average


def _batches(rows: int, size: int, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield from np.array_split(rng.permutation(rows), max(1, rows // size))


def _initial(problem: Problem, width: int, rng: np.random.Generator) -> Network:
    """Random hidden layers under a zero output, so that training starts at the linear fit."""
    inputs, coordinates = problem.history.shape[1], problem.points.shape[2]
    energy = np.einsum("ij,ij->", problem.history, problem.history) / max(len(problem.history), 1)
    return Network(
        0.5 * rng.standard_normal((inputs, width)) / np.sqrt(max(float(energy), 1)),
        rng.standard_normal((coordinates, width)),
        rng.standard_normal(width),
        rng.standard_normal((width, width)) / np.sqrt(width),
        np.zeros(width),
        np.zeros((width, problem.linear.shape[2])),
    )


def _device(torch: Any, name: str) -> Any:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise OptionError(
            f"Neural: device={name!r} is not available ({reason}). Use device='cpu'."
        ) from None
    return torch.device(name)


@contextmanager
def _plain_torch(torch: Any, device: Any) -> Iterator[None]:
    """Gradients, full precision and one thread, whatever modes the caller is in."""
    with ExitStack() as stack:
        # The path of training depends on the order of sums. A limit that is already set is left
        # alone: "restoring" it would make one thread the default of the whole process.
        if (before := torch.get_num_threads()) != 1:
            stack.callback(torch.set_num_threads, before)
            torch.set_num_threads(1)
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        with suppress(RuntimeError):  # not every device has autocast
            stack.enter_context(torch.autocast(device.type, enabled=False))
        yield
