"""What a scenario's `[outside.NAME]` tables come to: each program's agents, and the messages that it may use."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from keyword import iskeyword
from types import GenericAlias
from typing import Any, cast

import msgspec
from xxhash import xxh3_64_hexdigest

import d2demu.agents
from d2demu.agents import Event, Message, Params, Protocol
from d2demu.agents.messages import message_classes
from d2demu.runs.errors import ProtocolError
from d2demu.runs.scenario.schema import Scenario
from d2demu.world.errors import InputError, suggest

EVENTS: dict[str, type[Event]] = {
    name: cls
    for name, cls in vars(d2demu.agents).items()
    if isinstance(cls, type) and issubclass(cls, Event) and cls is not Event
}
QUESTIONS = ("choose_source", "will_serve")
_SCALARS = {cls.__name__: cls for cls in (int, float, bool, str, bytes)}

Named = Mapping[str, tuple[Sequence[type[Protocol]], Params]]
"""One group's protocols, by the name of their `[protocols.NAME]` table."""


@dataclass(frozen=True)
class ProgramPart:
    """What one outside program plays."""

    agents: tuple[int, ...]
    replaced: frozenset[type[Protocol]]
    params: Params
    messages: Mapping[str, type[Message]]


class Unconnected(Protocol):
    """Installed in each group that has outside agents until their programs connect, so that none runs without them."""

    def start(self) -> None:
        raise ProtocolError(
            "Outside programs play agents of this group, and only `d2demu run` or `run()` lets them connect. "
            "To do without them, remove the table: --set outside="
        )


def parts_of(scenario: Scenario, groups: Mapping[str, range], named: Mapping[str, Named]) -> dict[str, ProgramPart]:
    """Return each program's part, by its name."""
    if not scenario.outside:
        return {}
    protocols = [cls for group in named.values() for classes, _ in group.values() for cls in classes]
    messages = _declare(scenario, _messages_of(protocols))
    parts: dict[str, ProgramPart] = {}
    for name, table in scenario.outside.items():
        with scenario.blaming(f"outside.{name}.{'agents' if table.agents else 'group'}"):
            agents = _agents(table.agents, table.group or "", groups)
            for other, part in parts.items():
                if shared := set(agents) & set(part.agents):
                    raise InputError(f'"{other}" plays agent {min(shared)} already. Give each agent to one program.')
        replaced: set[type[Protocol]] = set()
        params = Params()
        for group in (group for group, ids in groups.items() if any(agent in ids for agent in agents)):
            if table.replaces is None:
                break
            if table.replaces not in named[group]:
                raise scenario.error(
                    f"outside.{name}.replaces",
                    f'the group "{group}" runs no "{table.replaces}". {suggest(table.replaces, named[group])}',
                )
            classes, params = named[group][table.replaces]
            replaced.update(classes)
        parts[name] = ProgramPart(agents, frozenset(replaced), params, messages)
    return parts


def _agents(listed: tuple[int, ...] | None, group: str, groups: Mapping[str, range]) -> tuple[int, ...]:
    if listed:
        if max(listed) >= (count := sum(map(len, groups.values()))):
            raise InputError(f"there is no agent {max(listed)}. Ids run from 0 to {count - 1}, through the groups.")
        return tuple(sorted(set(listed)))
    if group not in groups:
        raise InputError(f'there is no group "{group}". {suggest(group, groups)}')
    if not groups[group]:
        raise InputError(f'the group "{group}" has no agents. Raise its count.')
    return tuple(groups[group])


def _messages_of(protocols: Sequence[type[Protocol]]) -> list[type[Message]]:
    """Return what the scenario's protocols handle or define. The stack's own messages are not for programs to forge."""
    handled = [kind for cls in protocols for kind, _ in cls.handlers() if issubclass(kind, Message)]
    modules = {cls.__module__ for cls in protocols}
    found = [*handled, *(cls for cls in message_classes().values() if cls.__module__ in modules)]
    stack = ("d2demu.agents.stack", "d2demu.agents.adverts")
    return [cls for cls in dict.fromkeys(found) if not cls.__module__.startswith(stack)]


def _declare(scenario: Scenario, known: Iterable[type[Message]]) -> dict[str, type[Message]]:
    """Return the known messages and those that the scenario declares, by name."""
    messages: dict[str, type[Message]] = {}

    def add(cls: type[Message]) -> None:
        name = cls.__name__
        if messages.setdefault(name, cls) is not cls or name in EVENTS or name in QUESTIONS:
            raise InputError(f'"{name}" names another message or an event too, and programs go by names. Rename one.')

    with scenario.blaming("outside"):
        for cls in known:
            add(cls)
    for program, table in (scenario.outside or {}).items():
        for name, fields in table.messages.items():
            with scenario.blaming(f"outside.{program}.messages.{name}"):
                add(_message_class(name, tuple(fields.items())))
    return messages


@cache
def _message_class(name: str, fields: tuple[tuple[str, str], ...]) -> type[Message]:
    for word in (name, *(field for field, _ in fields)):
        if not word.isidentifier() or iskeyword(word) or word.startswith("_"):
            raise InputError(f'"{word}" cannot be a name. Use letters, digits and _, and no keyword of Python.')
    # A message is known by its module and name, so one with other fields must be in another module.
    module = f"outside_{xxh3_64_hexdigest(repr(fields).encode())}"
    typed = [(field, _field_type(text)) for field, text in fields]
    return cast(type[Message], msgspec.defstruct(name, typed, bases=(Message,), module=module))


def _field_type(text: str) -> Any:
    if text.endswith("?"):
        return _field_type(text.rstrip("?")) | None
    if text.endswith("[]") and len(text) < 40:
        return GenericAlias(tuple, (_field_type(text[:-2]), ...))
    if text not in _SCALARS:
        raise InputError(f'"{text}" is not a type. {suggest(text, _SCALARS)} Add [] for an array, or ? to allow nil.')
    return _SCALARS[text]
