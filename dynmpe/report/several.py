"""The answers for several actions, with a row for each."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from dynmpe.report.asked import beside
from dynmpe.report.figures import Interval
from dynmpe.report.summary import NO_WARNINGS, Digest, Text, bullets, command_block
from dynmpe.report.tables import aligned
from dynmpe.report.wording import joined, paragraph

_LONG_RUN = "long run"


def text(digests: Mapping[str, Digest], warnings_line: str | None = None) -> Text:
    """`warnings_line` stands for warnings that are shown elsewhere."""
    first = next(iter(digests.values()))
    blocks = [paragraph(f"What would each action alone do to {first.answer.subject}?")]
    table = _table(digests, lambda each: [*each.lead.horizons.values()] if each.lead else [])
    verdicts = [each.verdict.word for each in digests.values()]
    blocks.append(aligned(table.assign(verdict=verdicts)))
    notes = [f"In brackets is the likely range ({100 * first.answer.level:g}%) of each figure."]
    if len(set((runs := _long_runs(digests)).values())) > 1:
        notes += [f"The {_LONG_RUN} of {name} is {when}." for name, when in runs.items()]
    notes += [each.answer.guess() or "" for each in digests.values()]
    notes += [f"For {name}: {each.sentence()}" for name, each in digests.items() if not each.lead]
    blocks.append(paragraph(" ".join(dict.fromkeys(filter(None, notes)))))
    if warnings := _by_action({name: each.warnings for name, each in digests.items()}):
        blocks.append(warnings_line or bullets("Warnings:", warnings))
    else:
        blocks.append(paragraph(NO_WARNINGS))
    workings = {name: each.workings for name, each in digests.items() if each.workings}
    titles = {name: [each.comparison_title()] for name, each in workings.items() if each.rivals}
    if titles:
        why = workings[next(iter(titles))].why_they_differ()
        blocks.append("\n".join(map(paragraph, [*_by_action(titles), why])))
        blocks.append(aligned(_table(digests, lambda d: d.workings.rivals if d.workings else [])))
    choices = {n: [f"{k}: {v}" for k, v in each.choices().items()] for n, each in workings.items()}
    blocks.append(bullets("What was chosen:", _by_action(choices)))
    blocks += [f"For {name}. {command_block(each)}" for name, each in workings.items()]
    return Text("\n\n".join(blocks))


def _table(
    digests: Mapping[str, Digest], figures: Callable[[Digest], Sequence[Interval]]
) -> pd.DataFrame:
    """The actions share their columns, although the long run of each may be another."""
    mixed, rows, labels = len(set(_long_runs(digests).values())) > 1, [], []
    for name, digest in digests.items():
        labels.append(name)
        rows.append(dict[str, str]())
        if lead := digest.lead:
            labels[-1] = digest.named((lead.counts and lead.step.each) or lead.step.state)
            *early, last = lead.horizons
            pairs = zip([*early, _LONG_RUN if mixed else last], figures(digest), strict=False)
            rows[-1] = {when or "change": beside(each, lead.suffix) for when, each in pairs}
    return pd.DataFrame(rows, labels).fillna("")


def _long_runs(digests: Mapping[str, Digest]) -> dict[str, str]:
    return {name: [*each.lead.horizons][-1] for name, each in digests.items() if each.lead}


def _by_action(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, with the actions that it is about unless it is about all."""
    owners: dict[str, list[str]] = {}
    for name, own in texts.items():
        for each in own:
            owners.setdefault(each, []).append(name)
    return [
        each if len(names) == len(texts) else f"For {joined(names)}. {each}"
        for each, names in sorted(owners.items(), key=lambda item: len(item[1]) < len(texts))
    ]
