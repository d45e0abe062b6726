"""Whether a known policy allows the logged actions, and those that the kernel moves to."""

from collections.abc import Iterator

import numpy as np

from dynmpe import Analysis, Finding
from dynmpe.checks.tools.wording import at, other_stages, refusal


def before_fit(analysis: Analysis) -> Iterator[Finding]:
    if analysis.policy is None or not analysis.jumps:
        return
    logged, reached = {}, {}
    for stage in analysis.data.stages:
        history, action = analysis.at(stage)
        law = analysis.policy(history)
        logged[stage] = np.isneginf(law.log_density(action)).sum()
        ruled_out = lambda to, law=law: np.isneginf(law.log_density(to))  # noqa: E731
        reached[stage] = (analysis.stencil(history, action).apply(ruled_out) > 0).sum()
    if stages := [stage for stage, count in logged.items() if count]:
        text = (
            f"{sum(logged.values())} logged actions have probability 0{at(analysis, stages)} "
            "under policy=. Correct the policy, or leave it out to learn the weights."
        )
        yield refusal("policy-contradicted", text, stages[0], ["policy"])
    if stages := [stage for stage, count in reached.items() if count]:
        way_out, advice = other_stages(analysis, stages)
        text = (
            f"The kernel moves {sum(reached.values())} decisions{at(analysis, stages)} to an "
            "action that has probability 0 under the known policy, so the effect is not "
            f"identified. Leave those units alone with where=.{way_out}"
        )
        yield refusal("level-unseen", text, stages[0], ["where", *advice])
