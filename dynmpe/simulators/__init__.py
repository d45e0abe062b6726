"""The built-in simulators."""

from dynmpe import Options, hookimpl
from dynmpe.simulators.messy import MessyPanel
from dynmpe.simulators.pricing import ReferencePricing
from dynmpe.simulators.regime import HiddenRegime
from dynmpe.simulators.retail import Retail
from dynmpe.simulators.rugged import Rugged
from dynmpe.simulators.stress import Stress

__all__ = ["HiddenRegime", "MessyPanel", "ReferencePricing", "Retail", "Rugged", "Stress"]


@hookimpl
def dynmpe_simulators() -> dict[str, type[Options]]:
    return {
        "regime": HiddenRegime,
        "pricing": ReferencePricing,
        "retail": Retail,
        "stress": Stress,
        "rugged": Rugged,
        "messy": MessyPanel,
    }
