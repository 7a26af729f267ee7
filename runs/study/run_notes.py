"""The notes with which a study's runs end, such as that of an overloaded channel, each told once."""

import re
from collections.abc import Iterable

from d2demu.runs.study.planning import Task, describe

_NUMBER = re.compile(r"\d[\d,.]*")


def gather(noted: Iterable[tuple[Task, str]], known: Iterable[str]) -> list[str]:
    """Return each note that is not `known` already, with how many runs have it, in the words of the first.

    Notes that differ only in their numbers count as one.
    """
    told = set(map(_form, known))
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


def _form(note: str) -> str:
    return _NUMBER.sub("0", note)
