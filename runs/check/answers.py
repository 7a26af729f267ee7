"""What the user's properties say in a probe. A cheat may make one true, and yet change no message and no record."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from d2demu.agents import Protocol
from d2demu.agents.properties import Property, properties_of
from d2demu.runs.engine.engine import Engine
from d2demu.runs.scenario.user_code import is_built_in


class Answer(NamedTuple):
    """What a property says from this time on."""

    time_us: int
    name: str
    says: str


class Answers:
    """Asks the properties of the user's protocols, and keeps each change of answer."""

    def __init__(self, protocols: Iterable[type[Protocol]], engines: Sequence[Engine]) -> None:
        self.changes: list[Answer] = []
        self._agendas = [engine.agenda for engine in engines]
        self._hosts = sorted((host for engine in engines for host in engine.hosts.values()), key=lambda host: host.id)
        self._inputs = -1
        self._properties = [*dict.fromkeys(p for cls in protocols if not is_built_in(cls) for p in properties_of(cls))]
        self._properties = [prop for prop in self._properties if prop.mode != "history"]  # The digest holds records.
        self._ongoing = [prop for prop in self._properties if prop.mode != "eventually"]
        self._last: dict[Property, str] = {}

    def ask(self, now_us: int, *, final: bool = False) -> None:
        """Ask `always` and `sometimes`, and at the end `eventually` too."""
        if not (properties := self._properties if final else self._ongoing):
            return
        # Instants without an input depend on how the agents are split, and so does the clock of an idle engine.
        before, self._inputs = self._inputs, sum(host.count for host in self._hosts)
        if before == self._inputs and not final:
            return
        for agenda in self._agendas:
            agenda.now_us = now_us
        running = [protocol for host in self._hosts if host.running for protocol in host.slots]
        for prop in properties:
            nodes = tuple(protocol for protocol in running if isinstance(protocol, prop.protocol))
            if nodes and (says := _says(prop, nodes)) != self._last.get(prop):
                self._last[prop] = says
                self.changes.append(Answer(now_us, prop.name, says))


def _says(prop: Property, nodes: Sequence[Protocol]) -> str:
    try:
        return "is true" if prop.holds(nodes) else "is false"
    except Exception as error:
        return f"raises {type(error).__name__}"
