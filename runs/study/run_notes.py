"""The notes with which a study's runs end, such as that of an overloaded channel, each told once."""

import re
from collections.abc import Iterable, Sequence

from d2demu.runs.record.terms import MEANINGS, term_note
from d2demu.runs.study.experiments import Row
from d2demu.runs.study.planning import Task, describe

_NUMBER = re.compile(r"\d[\d,.]*")


def gather(noted: Iterable[tuple[Task, str]], known: Iterable[str]) -> list[str]:
    """Return each note that is not `known` already, with how many runs have it, in the words of the first.

    Notes that differ only in their numbers count as one. Terms are left to `marked`.
    """
    told = {*map(_form, known), *map(term_note, MEANINGS)}
    groups: dict[str, dict[str, tuple[Task, str]]] = {}
    for task, note in noted:
        if _form(note) not in told:
            groups.setdefault(_form(note), {}).setdefault(task.key, (task, note))
    lines = []
    for runs in groups.values():
        task, note = next(iter(runs.values()))
        first = describe({**task.labels, "replication": task.replication})
        lines.append(f"In {len(runs):,} run{'s' * (len(runs) > 1)}, first at {first}: {note}")
    return lines


def marked(noted: Sequence[tuple[Task, str]], points: Sequence[Row]) -> dict[str, str]:
    """Return where each term, such as "oracle", applies: "every point", or the labels that single those points out."""
    found = {}
    for term in MEANINGS:
        if own := {describe(task.labels): task.labels for task, note in noted if note == term_note(term)}:
            others = [labels for labels in points if describe(labels) not in own]
            found[term] = _telling_apart(list(own.values()), others) if others else "every point"
    return found


def _telling_apart(own: Sequence[Row], others: Sequence[Row]) -> str:
    for column in own[0]:
        values = dict.fromkeys(labels[column] for labels in own)
        if not any(labels[column] in values for labels in others):
            return f"{column} = {' or '.join(map(str, values))}"
    return "; ".join(map(describe, own))


def _form(note: str) -> str:
    return _NUMBER.sub("0", note)
