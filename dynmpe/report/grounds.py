"""What an answer rests on: the log, the rows used, the adjustment and hidden confounding."""

from collections.abc import Mapping

from dynmpe.design.description import Description
from dynmpe.design.profile import LogProfile
from dynmpe.report.wording import count, joined, period_label

_MOST_TIMES = 20


def extent(settings: Description, profile: LogProfile, units: int, horizon: int) -> str:
    """The log in one line."""
    named = f" (one for each {joined(profile.unit)})" if profile.unit not in ((), ("unit",)) else ""
    periods = count(max(settings.horizon, horizon), "period")
    if settings.first_period is not None:
        ends = dict.fromkeys(map(period_label, (settings.first_period, settings.last_period)))
        staggered = profile.time and not profile.periods and not settings.pooled
        own = "counted from each unit's first, within " if staggered else ""
        periods += f" ({own}{f'{profile.time} ' if profile.time else ''}{' to '.join(ends)})"
    source = f"{profile.source}: " if profile.source else ""
    return f"{source}{count(units, 'unit')}{named}, {periods}."


def rows(settings: Description, profile: LogProfile) -> str | None:
    return " ".join(filter(None, (profile.gathered, _rows_used(settings, profile)))) or None


def _rows_used(settings: Description, profile: LogProfile) -> str | None:
    if settings.pooled:
        reasons = {
            "no_history": "start a series or follow a gap, and so supply history only",
            "no_follow_up": f"lack the next {count(settings.max_lag or 0, 'period')}",
            "short_series": "are in series too short for unit effects",
            "never_changes": "are of units whose action never changes",
            "alone": "have no other unit in their period",
            "empty": "have no action or outcome",
        }
        unused = [f"{n:,} {reasons[reason]}" for reason, n in settings.rows_unused.items()]
        used = f"{settings.rows_used:,} of {settings.rows:,} are used as decisions"
        return f"{'; '.join([used, *unused])}."
    if profile.rows_used is None:
        return None
    if profile.rows is None:
        text = f"{count(profile.rows_used, 'decision')} are used."
    elif left_out := profile.rows - profile.rows_used:
        text = (
            f"{profile.rows_used:,} of {profile.rows:,} are used; {left_out:,} are empty, or come "
            "after a gap or past the horizon."
        )
    else:
        text = f"All {profile.rows:,} are used."
    if profile.ended:
        text += f" {count(profile.ended, 'unit')} ended early; later outcomes count as zero."
    if profile.censored:
        text += (
            f" {count(profile.censored, 'unit')} dropped out of sight. The figures are for what "
            "would have been seen had they stayed, if the log explains who left."
        )
    return text


def adjustment(settings: Description, profile: LogProfile, horizon: int) -> str:
    parts = list(profile.covariates or ())
    if max(horizon, settings.horizon) > 1:
        earlier = [settings.action]
        earlier += [] if settings.final_outcome else [settings.outcome]
        parts.append(f"earlier {joined(earlier)}")
    parts += ["the trend or season"] * profile.calendar
    if settings.unit_effects:
        parts.append("each unit's lasting traits" + " and its own trend" * settings.unit_trends)
    if group := settings.period_effects:
        within = f" and one {group}" * isinstance(group, str)
        parts.append(f"whatever the units of one period{within} share")
    if profile.rows_used is None:  # an old file knows the covariates of the first period, at most
        return (
            f"{'; '.join([*parts, 'any other covariates, which the saved result does not name'])}."
        )
    rest = "Nothing else"
    if settings.pooled and not settings.period_effects:
        rest += ", and so not a shock that all units share in a period, such as a holiday"
    return f"{'; '.join(parts)}. {rest}." if parts else "Nothing."


def confounding(
    settings: Description, settled: bool, share: float, multiples: Mapping[str, float]
) -> str:
    """`share` is the robustness value, and `multiples` has the strongest covariate first."""
    if settings.policy:
        return "They cannot bias the answer if the logging policy is the one that you gave."
    action, outcome = settings.action, settings.outcome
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


def method(settings: Description, clusters: int) -> str:
    learners = dict.fromkeys([settings.outcome_learner, settings.weight_learner])
    named = {
        "kernel": settings.kernel,
        "learner": " and ".join(str(learner) for learner in learners if learner),
        "known policy": settings.policy,
        "split by": "blocks of time" * (settings.split == "time"),
    }
    parts = [f"{name} {value}" for name, value in named.items() if value]
    amounts = {"fold": settings.folds, "cluster": clusters}
    amounts |= {"repeat": settings.repeats, "block": settings.blocks}
    parts += [count(amount, name) for name, amount in amounts.items() if amount and amount > 1]
    return f"{'; '.join(parts)}."
