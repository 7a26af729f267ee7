"""What is bundled and built in, with a sentence on each. All of it is read from the tables that a run uses."""

import pkgutil
import re
from collections.abc import Callable
from importlib import import_module
from itertools import takewhile
from typing import Final, TypedDict

from d2demu.agents.protocols import BUILT_IN
from d2demu.runs.scenario.json_schema import first_sentence
from d2demu.runs.scenario.loading import bundled_scenarios
from d2demu.world import plugins, radio, social
from d2demu.world.demand.models import DEMAND_MODELS
from d2demu.world.demand.sizes import SIZE_MODELS
from d2demu.world.movement.base import MOBILITY_MODELS, PLACEMENTS, PRESENCE_MODELS
from d2demu.world.traces.formats import FORMATS


class Entry(TypedDict):
    name: str
    use: str
    """The command or key that takes the name."""
    about: str


_MODELS = {
    "groups.NAME.placement": PLACEMENTS,
    "groups.NAME.mobility": MOBILITY_MODELS,
    "groups.NAME.presence": PRESENCE_MODELS,
    "groups.NAME.demand": DEMAND_MODELS,
    "library.file_size": SIZE_MODELS,
    "radio.channel": radio.CHANNELS,
    "social.ties": social.TIES,
    "social.communities": social.COMMUNITIES,
}
_POLICIES = {
    "arc": "Balances files used once against files used again, by the ones that it lately dropped.",
    "gdsf": "Drops the file with the fewest uses for its size, and lets old uses age.",
    "s3fifo": "Tries new files in a small queue, and keeps those with hits in a main one.",
    "sieve": "Goes round the files, and drops the first with no hit since it last came by.",
    "fifo": "Drops the file that came in first.",
    "lfu": "Drops the file that was used least often.",
    "lru": "Drops the file that was used least recently.",
    "popular": "Keeps the files that this node has seen requested most.",
    "popular_shared": "Keeps the files that are requested most, by counts that neighbours share.",
    "random": "Drops a file at random.",
}
"""These share their modules, whose docstrings cannot tell them apart."""


def _scenarios() -> list[Entry]:
    entries = []
    for name, path in bundled_scenarios().items():
        # An indented line of the opening comment is an example command.
        prose = takewhile(re.compile(r"# \S").match, path.read_text(encoding="utf-8").splitlines())
        about = re.sub(":$", ".", first_sentence(" ".join(line.lstrip("#") for line in prose)))
        entries.append(Entry(name=name, use="d2demu run NAME", about=about))
    return entries


def _protocols() -> list[Entry]:
    return [
        Entry(
            name=name,
            use="groups.NAME.protocols",
            about=_POLICIES.get(name) or first_sentence(import_module(reference.partition(":")[0]).__doc__),
        )
        for name, reference in sorted(BUILT_IN.items())
    ]


def _papers() -> list[Entry]:
    from d2demu.runs.study import papers
    from d2demu.runs.study.reproducing import find_paper

    names = [module.name for module in pkgutil.iter_modules(papers.__path__) if not module.name.startswith("_")]
    return [Entry(name=name, use="d2demu reproduce NAME", about=find_paper(name).title) for name in names]


def _models() -> list[Entry]:
    return [
        Entry(name=name, use=key, about=first_sentence(plugins.find(name, "model", table).__doc__))
        for key, table in _MODELS.items()
        for name in table
    ]


def _formats() -> list[Entry]:
    return [
        Entry(name=name, use=f"d2demu inspect FILE --as {entry.kind}", about=first_sentence(entry.__doc__))
        for name, entry in sorted(FORMATS.items(), key=lambda item: item[1].kind)
    ]


KINDS: Final[dict[str, Callable[[], list[Entry]]]] = {
    "scenarios": _scenarios,
    "protocols": _protocols,
    "papers": _papers,
    "models": _models,
    "formats": _formats,
}
