"""The protocol that acts on an agent for an outside program.

It hands each input to the program, waits for the answer, and makes the calls that the answer lists. The engine sees
an ordinary protocol, so order, causes, faults and the digest need nothing of their own.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import MethodType
from typing import Any, ClassVar, NoReturn

import msgspec

from d2demu.agents import Event, Message, Params, Protocol, Timer
from d2demu.agents.host import Profile
from d2demu.agents.messages import encode, kind_of
from d2demu.agents.protocol import Handler
from d2demu.broker.errors import WireError
from d2demu.broker.programs import ProgramSocket
from d2demu.broker.turn_wire import excerpt
from d2demu.runs.engine.engine import Engine
from d2demu.runs.errors import ProtocolError
from d2demu.runs.launch.outside import actions as do
from d2demu.runs.scenario.programs import EVENTS, QUESTIONS, ProgramPart, Unconnected
from d2demu.world.errors import suggest
from d2demu.world.orders import Purpose
from d2demu.world.streams import derive

SENSES: dict[str, Callable[[Protocol], object]] = {
    "role": lambda node: node.role,
    "peers": lambda node: node.peers,
    "adverts": lambda node: [(peer, node.advert(peer).role, node.advert(peer).files) for peer in node.peers],
    "station": lambda node: node.station,
    "attached": lambda node: node.attached,
    "cache": lambda node: list(node.cache),
    "pieces": lambda node: [(file, node.cache.pieces(file)) for file in node.cache],
    "position": lambda node: node.position,
    "battery": lambda node: node.battery,
    "community": lambda node: node.community,
    "ties": lambda node: sorted(node.ties.items()),
}


class ProgramProxy(Protocol):
    """Each program gets a subclass, with the name of the protocol that it replaces."""

    program: ClassVar[str]
    socket: ClassVar[ProgramSocket]
    messages: ClassVar[Mapping[str, type[Message]]]
    handled: ClassVar[Sequence[type]]
    senses: ClassVar[Sequence[str]]

    @classmethod
    def handlers(cls) -> list[tuple[type, Handler]]:
        return [(kind, cls._hand_over) for kind in cls.handled]

    def start(self) -> None:
        self._timers: dict[int, Timer] = {}
        host = self._host
        key = ("restart", host.restarts) if host.restarts else ()
        seed = derive(host.port.seed, "protocol", type(self).__name__, self.id, *key)
        self._consult("start", "start", {"seed": seed, "restarts": host.restarts, "capacity": self.cache.capacity})

    def stop(self) -> None:
        self._consult("stop", "stop", {})

    def _hand_over(self, content: Message | Event, sender: int) -> None:
        kind = "message" if isinstance(content, Message) else "event"
        self._consult(kind, type(content).__name__, msgspec.structs.asdict(content), sender)

    def _choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        result = self._consult("question", "choose_source", {"file": file, "holders": holders})
        agents = self.network.devices + len(self.network.stations)
        if result is not None and (isinstance(result, bool) or not 0 <= result < agents):
            self._refuse(f"answered choose_source with the result {result}. Give an agent's id, or nil.")
        return result

    def _will_serve(self, file: int, peer: int, purpose: Purpose) -> bool:
        result = self._consult("question", "will_serve", {"file": file, "purpose": purpose}, peer)
        if not isinstance(result, bool):
            self._refuse(f"answered will_serve with the result {result}. Give true or false.")
        return result

    def _consult(self, kind: str, name: str, fields: Mapping[str, object], sender: int | None = None) -> int | None:
        """Give the program one input, do what it says, and return its result."""
        question = {"agent": self.id, "time_us": self._host.port.clock.now_us, "kind": kind, "name": name}
        senses = {sense: SENSES[sense](self) for sense in self.senses}
        about = {"sender": self.id if sender is None else sender, "fields": fields, "senses": senses}
        try:
            answer = self.socket.ask(self.program, encode(question | about))
        except WireError as error:
            raise ProtocolError(str(error)) from None
        for place, plain in enumerate(answer.actions):
            try:
                self._act(msgspec.convert(plain, do.Action))
            except (ValueError, TypeError, OverflowError, msgspec.MsgspecError) as error:
                self._refuse(f"sent an action that cannot be done, at actions[{place}]: {excerpt(str(error))}")
        return answer.result

    def _refuse(self, deed: str) -> NoReturn:
        raise ProtocolError(self.socket.blame(self.program, deed))

    def _act(self, action: do.Action) -> None:
        match action:
            case do.Send():
                self.send(action.to, self._message(action.name, action.fields))
            case do.Broadcast():
                self.broadcast(self._message(action.name, action.fields))
            case do.Record():
                self.record(action.name, **action.fields)
            case do.After():
                if action.timer in self._timers:
                    raise ValueError(f"timer {action.timer} is armed already. Cancel it, or use another number.")
                arm = self.every if isinstance(action, do.Every) else self.after
                self._timers[action.timer] = arm(action.seconds, MethodType(_alarm(action.name), self), action.timer)
            case do.Cancel():
                if timer := self._timers.pop(action.timer, None):
                    timer.cancel()
            case do.Evict():
                self.cache.evict(action.file, action.reason, action.pieces)
            case do.Put():
                self.cache.put(action.file, action.reason, action.pieces)
            case do.FetchFile():
                self.fetch(action.file, action.via, action.pieces)
            case do.Push():
                self.push(action.to, action.file, action.pieces)
            case do.Move():
                self.move_to(action.x, action.y, action.speed)
            case do.Become():
                self.become(action.role)
            case do.Leave():
                self.leave()
            case do.KeepPrivate():
                self.keep_private()

    def _message(self, name: str, fields: Mapping[str, object]) -> Message:
        if name not in self.messages:
            raise ValueError(f'there is no message "{name}". {suggest(name[:100], self.messages)}')
        cls = self.messages[name]
        try:
            # JavaScript writes 1.0 as 1. Decoding gives the declared types, and so the bytes that Python would send.
            return kind_of(cls).decode(encode(cls(**fields)))
        except (TypeError, msgspec.ValidationError) as error:
            raise ValueError(f"{name} has the fields [{', '.join(cls.__struct_fields__)}]: {error}") from None


@lru_cache(maxsize=256)
def _alarm(name: str) -> Callable[[ProgramProxy, int], None]:
    """Return a timer's method. Its name enters the digest and the tables, as that of a Python method does."""
    if not name.isidentifier():
        raise ValueError(f'a timer is named like a method, such as "retry", but got "{name}"')

    def ring(node: ProgramProxy, timer: int) -> None:
        if not node._timers[timer].period_us:
            del node._timers[timer]
        node._consult("timer", name, {"timer": timer})

    ring.__name__ = ring.__qualname__ = name
    return ring


def install_proxies(
    engine: Engine, relay: tuple[str, str], subscriptions: Mapping[str, tuple[Sequence[str], Sequence[str]]]
) -> None:
    """Give this engine's outside agents their proxies, and the others of their groups their own protocols."""
    parts, line = engine.resolved.protocols.outside, ProgramSocket(*relay)
    players = {agent: name for name, part in parts.items() for agent in part.agents}
    profiles: dict[tuple[Profile, str | None], Profile] = {}
    for host in engine.hosts.values():
        old, name = host.profile, players.get(host.id)
        if (old, name) not in profiles:
            installed = [entry for entry in old.installed[old.stack_size :] if entry[0] is not Unconnected]
            if name is not None:
                installed = _with_proxy(installed, name, parts[name], line, *subscriptions[name])
            stack = [cls for cls, _ in old.installed[: old.stack_size]]
            profiles[old, name] = Profile(old.group, old.role, old.capacity, old.deadline_s, stack, installed)
        host.profile = profiles[old, name]
        host.table = host.profile.table


def _with_proxy(
    installed: list[tuple[type[Protocol], Params]],
    program: str,
    part: ProgramPart,
    socket: ProgramSocket,
    handles: Sequence[str],
    senses: Sequence[str],
) -> list[tuple[type[Protocol], Params]]:
    place = next((place for place, (cls, _) in enumerate(installed) if cls in part.replaced), len(installed))
    kinds: dict[str, type] = {**EVENTS, **part.messages}
    members: dict[str, Any] = {name: vars(ProgramProxy)[f"_{name}"] for name in QUESTIONS if name in handles}
    members |= {"program": program, "socket": socket, "messages": part.messages, "senses": senses}
    members["handled"] = [kinds[name] for name in dict.fromkeys(handles) if name in kinds]
    proxy = type(installed[place][0].__name__ if place < len(installed) else "Outside", (ProgramProxy,), members)
    rest = [entry for entry in installed[place:] if entry[0] not in part.replaced]
    return [*installed[:place], (proxy, part.params), *rest]
