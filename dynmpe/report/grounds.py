"""What an answer rests on: the log, the rows used, the adjustment and hidden confounding."""

from collections.abc import Mapping
from typing import Any

from dynmpe.report.basis import Basis
from dynmpe.report.wording import count, joined, name_of, period_label

_MOST_TIMES = 20


def extent(settings: Mapping[str, Any], basis: Basis, units: int, horizon: int) -> str:
    """The log in one line."""
    named = f" (one for each {joined(basis.unit)})" if basis.unit not in ((), ("unit",)) else ""
    periods = count(settings["horizon"] if settings.get("pooled") else horizon, "period")
    if "first_period" in settings:
        ends = dict.fromkeys(period_label(settings[f"{end}_period"]) for end in ("first", "last"))
        staggered = basis.time and not basis.periods and not settings.get("pooled")
        own = "counted from each unit's first, within " if staggered else ""
        periods += f" ({own}{f'{basis.time} ' if basis.time else ''}{' to '.join(ends)})"
    return f"{f'{basis.source}: ' if basis.source else ''}{count(units, 'unit')}{named}, {periods}."


def rows(settings: Mapping[str, Any], basis: Basis) -> str | None:
    if settings.get("pooled"):
        reasons = {
            "no_history": "start a series or follow a gap, and so supply history only",
            "no_follow_up": f"lack the next {count(settings['max_lag'], 'period')}",
            "short_series": "are in series too short for unit effects",
            "empty": "have no action or outcome",
        }
        unused = [f"{n:,} {reasons[reason]}" for reason, n in settings["rows_unused"].items()]
        used = f"{settings['rows_used']:,} of {settings['rows']:,} are used as decisions"
        return f"{'; '.join([used, *unused])}."
    if basis.rows_used is None:
        return None
    if basis.rows is None:
        text = f"{count(basis.rows_used, 'decision')} are used."
    elif left_out := basis.rows - basis.rows_used:
        text = (
            f"{basis.rows_used:,} of {basis.rows:,} are used; {left_out:,} are empty, or come "
            "after a gap or past the horizon."
        )
    else:
        text = f"All {basis.rows:,} are used."
    if basis.ended:
        text += f" {count(basis.ended, 'unit')} ended early; later outcomes count as zero."
    if basis.censored:
        text += (
            f" {count(basis.censored, 'unit')} dropped out of sight. The figures are for what "
            "would have been seen had they stayed, if the log explains who left."
        )
    return text


def adjustment(settings: Mapping[str, Any], basis: Basis, horizon: int) -> str:
    parts = list(basis.covariates or ())
    if horizon > 1 or settings.get("pooled"):
        earlier = [name_of(settings, "action")]
        earlier += [] if settings.get("final_outcome") else [name_of(settings, "outcome")]
        parts.append(f"earlier {joined(earlier)}")
    parts += ["the trend or season"] * basis.calendar
    parts += ["each unit's lasting traits"] * bool(settings.get("unit_effects"))
    if basis.rows_used is None:  # an old file knows the covariates of the first period, at most
        return (
            f"{'; '.join([*parts, 'any other covariates, which the saved result does not name'])}."
        )
    return f"{'; '.join(parts)}. Nothing else." if parts else "Nothing."


def confounding(
    settings: Mapping[str, Any], settled: bool, share: float, multiples: Mapping[str, float]
) -> str:
    """`share` is the robustness value, and `multiples` has the strongest covariate first."""
    if settings.get("policy"):
        return "They cannot bias the answer if the logging policy is the one that you gave."
    action, outcome = name_of(settings, "action"), name_of(settings, "outcome")
    text = (
        f"Anything else that drove both {action} and {outcome} would bias the answer, "
        "and no check can rule that out."
    )
    if not settled:
        return text
    amount = f"{100 * share:.0f}%" if share >= 0.01 else "even 1%"
    enough = f"Accounting for {amount} of the unexplained variation in both could be enough"
    if multiples:
        return f"{text} {comparison(multiples)} {enough}."
    return f"{text} {enough} to erase the effect. No covariate serves as a yardstick for that."


def comparison(multiples: Mapping[str, float]) -> str:
    name, multiple = next(iter(multiples.items()))
    if multiple > _MOST_TIMES:
        return (
            f"To erase the effect, a hidden factor would need over {_MOST_TIMES} times the "
            "strength of any covariate, but weak covariates make a poor yardstick."
        )
    return f"A hidden factor {as_strong(multiple)} as {name} could erase the effect."


def as_strong(multiple: float) -> str:
    if multiple > _MOST_TIMES:
        return f"over {_MOST_TIMES} times as strong"
    if multiple < 0.01:
        return "under 1% as strong"
    if multiple < 0.95:
        return f"only {100 * multiple:.0f}% as strong"
    times = f"{multiple:.2g}" if multiple >= 1.05 else "1"
    return {"1": "as strong", "2": "twice as strong"}.get(times, f"{times} times as strong")


def method(settings: Mapping[str, Any], clusters: int) -> str:
    learners = dict.fromkeys(settings.get(f"{role}_learner") for role in ("outcome", "weight"))
    named = {
        "kernel": settings.get("kernel"),
        "learner": " and ".join(str(learner) for learner in learners if learner),
        "known policy": settings.get("policy"),
        "split by": "blocks of time" * (settings.get("split") == "time"),
    }
    parts = [f"{name} {value}" for name, value in named.items() if value]
    amounts = {"fold": settings.get("folds"), "cluster": clusters}
    amounts |= {name: settings.get(f"{name}s") for name in ("repeat", "block")}
    parts += [count(amount, name) for name, amount in amounts.items() if amount and amount > 1]
    return f"{'; '.join(parts)}."
