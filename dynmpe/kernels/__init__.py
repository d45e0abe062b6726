"""The built-in kernels."""

from dynmpe import Kernel, hookimpl
from dynmpe.kernels.diffusion import Diffusion
from dynmpe.kernels.jump import Jump
from dynmpe.kernels.shift import Shift
from dynmpe.kernels.step import Step

__all__ = ["Diffusion", "Jump", "Shift", "Step"]


@hookimpl
def dynmpe_kernels() -> dict[str, type[Kernel]]:
    return {"shift": Shift, "diffusion": Diffusion, "jump": Jump, "step": Step}
