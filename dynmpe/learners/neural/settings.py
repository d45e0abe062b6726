"""The options of the neural learner."""

from pydantic import Field

from dynmpe import Options


class Settings(Options):
    """The size of each network, and how it is trained."""

    width: int = Field(24, ge=1, le=4096, description="units in each of the two hidden layers")
    learning_rate: float = Field(0.05, gt=0, le=1, description="Adam's step size")
    sparsity: float = Field(
        0.2, ge=0, le=1, description="how hard idle columns of the history are pushed to zero"
    )
    batch: int = Field(256, ge=1, description="rows in a training step")
    max_steps: int = Field(2000, ge=1, description="the most training steps for one network")
    patience: int = Field(
        4, ge=1, description="stop after this many looks at the held-out loss with no gain"
    )
    tolerance: float = Field(
        1e-3, ge=0, description="the least fall in the standardised held-out loss that is a gain"
    )
    device: str = Field("cpu", description="the torch device to train on, such as cpu or cuda")
