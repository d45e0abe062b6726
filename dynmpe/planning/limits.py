"""Where a plan goes beyond what its pilot can show."""

from collections.abc import Iterator, Sequence

import numpy as np

from dynmpe.core.findings import Finding
from dynmpe.planning.cost import cause_of
from dynmpe.planning.noise import logged_actions
from dynmpe.planning.simulation import NoiseSimulation
from dynmpe.results.power import PowerAnalysis, Prospect
from dynmpe.runner.analysis import Analysis

MOST_NOISE = 1.5  # times the action's own
MOST_OUTSIDE = 0.05
ROUGH = 0.15


def supports(
    analysis: Analysis, simulation: NoiseSimulation, index: int, own_noise: float | None
) -> bool:
    """Whether the pilot has actions like those that a level of noise leads to."""
    if own_noise is None:
        return True
    data, logged = analysis.data, logged_actions(analysis)
    at_risk = np.array(data.stages)[:, None] <= data.lengths
    noisy = simulation.actions[index, 0][at_risk]
    moved = noisy[noisy != logged]
    outside = np.sum((moved <= logged.min()) | (moved >= logged.max())) / max(len(moved), 1)
    return bool(simulation.levels[index] <= MOST_NOISE * own_noise and outside <= MOST_OUTSIDE)


def of_noise(prospects: Sequence[Prospect], own_noise: float | None) -> Iterator[Finding]:
    if not (beyond := [each.noise for each in prospects if not each.cost.supported]):
        return
    cause = "leads to runs of decisions that the pilot hardly has"
    if own_noise is not None:
        cause = (
            "leads to actions that the pilot hardly has, given the history: there the action "
            f"varies by about {own_noise:.2g} of itself"
        )
    yield Finding(
        "noise-extrapolated",
        f"Noise of {', '.join(f'{each:g}' for each in beyond)} {cause}. Those designs' standard "
        "errors and costs are extrapolated, and the true cost may lie outside its interval. Lower "
        "noise=, or try it on a few units first and plan again from their log.",
        advice=["noise"],
    )


def of_cost(found: Sequence[Finding], pilots: Sequence[Finding]) -> Iterator[Finding]:
    """The doubts about the noise's own effect that the pilot's estimate has not raised."""
    known = {finding.code for finding in pilots}
    for finding in {each.code: each for each in found if each.code not in known}.values():
        text = f"There is a doubt about the cost of the noise. {cause_of(finding)}"
        yield Finding("cost-doubtful", text, finding.stage)


def of_sizes(power: PowerAnalysis) -> Iterator[Finding]:
    noun, pilot = power.nouns.size, power.prospects[0].precision.pilot
    beyond = [
        size
        for size in power.sizes
        if not all(each.precision.supports(size) for each in power.prospects)
    ]
    for sizes, cause in (
        (
            [size for size in beyond if size < pilot],
            "Models learn less from so few, so the standard error may be larger than planned.",
        ),
        (
            [size for size in beyond if size > pilot],
            power.nouns.too_large_a_study,
        ),
    ):
        if sizes:
            listed = f"{sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)
            text = (
                f"A study of {listed} {noun} is far from the pilot's {pilot:,}. {cause} Keep "
                "units= nearer the pilot, or plan again when part of the study is in."
            )
            yield Finding("size-extrapolated", text, advice=["units"])
    if power.roughness > ROUGH:
        yield Finding(
            "plan-rough",
            f"The pilot shows its own standard error only to within {2 * power.roughness:.0%}, "
            "since few units or periods carry it, and every planned one is as rough. Allow a "
            "margin, or bring a larger pilot.",
        )
