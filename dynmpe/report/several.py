"""The answers for several actions, with a row for each."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from dynmpe.report.asked import beside
from dynmpe.report.figures import Interval
from dynmpe.report.summary import NO_WARNINGS, Digest, Text, bullets, command_block
from dynmpe.report.tables import aligned
from dynmpe.report.wording import joined, paragraph


def text(digests: Mapping[str, Digest], warnings_line: str | None = None) -> Text:
    """`warnings_line` stands for warnings that are shown elsewhere."""
    first = next(iter(digests.values()))
    blocks = [paragraph(f"What would each action alone do to {first.answer.subject}?")]
    table = _table(digests, lambda each: [*each.lead.horizons.values()] if each.lead else [])
    verdicts = [each.verdict.word for each in digests.values()]
    blocks.append(aligned(table.assign(verdict=verdicts)))
    notes = [f"In brackets is the likely range ({100 * first.answer.level:g}%) of each figure."]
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
    """A column for each horizon that any action has."""
    rows: dict[str, dict[str, str]] = {name: {} for name in digests if not digests[name].lead}
    order = []
    for name, digest in digests.items():
        order.append(digest.named(digest.lead.step.state) if digest.lead else name)
        if lead := digest.lead:
            pairs = zip(lead.horizons, figures(digest), strict=False)
            rows[order[-1]] = {when or "change": beside(each, lead.suffix) for when, each in pairs}
    return pd.DataFrame([rows[label] for label in order], order).fillna("")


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
