"""Storing agents: each host with its protocols and its timers, so that any worker can take it over."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import FunctionType
from typing import Any

from d2demu.agents.host import Host
from d2demu.agents.protocol import Protocol
from d2demu.agents.timers import Timer
from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.blame import who_and_when
from d2demu.runs.engine.checkpoint.decoding import Decoder, unpack
from d2demu.runs.engine.checkpoint.encoding import SCALARS, SHALLOW, Encoder, Unstorable, pack
from d2demu.runs.engine.checkpoint.instances import attributes_of, instance_layout, set_attributes
from d2demu.runs.engine.checkpoint.vocabulary import Vocabulary
from d2demu.runs.errors import ProtocolError
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.units import MICROS

_REMEDY = "or run without --checkpoint-every."
_SAMPLE = 100


class SavedAgents:
    """The agents of one worker. Make it before they start."""

    def __init__(self, resolved: ResolvedScenario, hosts: Mapping[int, Host], agenda: Agenda) -> None:
        self._hosts = hosts
        self._agenda = agenda
        self._vocabulary = vocabulary = Vocabulary(resolved)
        self.has_user_code = bool(vocabulary.user_modules)
        self._things = vocabulary.things | _surroundings(resolved, hosts)
        self._names = {id(thing): name for name, thing in reversed(self._things.items())}
        self._shared = self._shared_state()

    def snapshot(self) -> Snapshot:
        """Return the agents as one packed table, or raise `ProtocolError` with the attribute that cannot be stored."""
        now = self._shared_state()
        if changed := [name for name, value in now.items() if self._shared.get(name) != value]:
            raise ProtocolError(
                f"{changed[0]} cannot be stored in a checkpoint: it is a variable of a class or module, and has "
                f"changed by {self._agenda.now_us / MICROS:.6f} s. Keep state on self, and remembered results in "
                f"functools.cache, {_REMEDY}"
            )
        timers: defaultdict[int, list[object]] = defaultdict(list)
        for due_us, bucket in self._agenda.timers.items():
            for timer in bucket:
                if not timer.cancelled:
                    timers[timer.host.id] += due_us, timer
        # Built-in protocols never depend on a set's order, so they do not pay for keeping it.
        encoder = Encoder(self._names, set_layouts=self.has_user_code)
        agents = []
        for agent, host in self._hosts.items():
            try:
                agents.append((agent, encoder.encode((_attributes(host), timers[agent]))))
            except Unstorable as error:
                raise ProtocolError(
                    f"{_path(error.trail[::-1])} cannot be stored in a checkpoint: on "
                    f"{who_and_when(host, self._agenda.now_us)} it is {error}. Keep only plain data there (numbers, "
                    f"text, containers, NumPy arrays, messages, timers, and simple classes of your own), {_REMEDY}"
                ) from None
        return Snapshot(shared=[pack((agents, encoder.entries, list(encoder.shapes)))])

    def try_out(self) -> None:
        """Raise now for state that a checkpoint could not store, or a resume not make again."""
        agents, entries, shapes = unpack(*self.snapshot().shared)
        decoder = Decoder(entries, shapes, self._things)
        for agent, value in agents[:: len(agents) // _SAMPLE + 1]:
            try:
                decoder.decode(value)
            except Exception as error:
                raise ProtocolError(
                    f"The state of {who_and_when(self._hosts[agent], self._agenda.now_us)} cannot be restored from a "
                    f"checkpoint: {error!r}. Simplify the classes that it holds, {_REMEDY}"
                ) from error

    def restore(self, saved: Snapshot) -> None:
        """Take over this worker's agents from the old workers' tables. Raise `ValueError` unless each is there once."""
        restored = []
        for agents, entries, shapes in map(unpack, saved.shared):
            decoder = Decoder(entries, shapes, self._things)
            for host, value in ((self._hosts[agent], value) for agent, value in agents if agent in self._hosts):
                attributes, timers = decoder.decode(value)
                set_attributes(host, _slots(host), attributes)
                if host.role != host.profile.role:
                    host.become(host.role)  # A Mesa agent's class follows its role.
                for due_us, timer in zip(timers[::2], timers[1::2], strict=True):
                    self._agenda.arm(timer, due_us)
                restored.append(host.id)
        if sorted(restored) != sorted(self._hosts):
            raise ValueError("it does not hold each agent once")

    def _shared_state(self) -> dict[str, object]:
        """Return a fingerprint of each variable of the user's classes and modules."""
        vocabulary, found = self._vocabulary, {}
        code = {key: name for key, name in vocabulary.names.items() if callable(vocabulary.things[name])}
        used = {name for owner in vocabulary.owners.values() for name in _names_used(owner)}
        for prefix, owner in vocabulary.owners.items():
            for name, value in list(vars(owner).items()):
                if name.startswith("__") or callable(value) or not _is_variable(owner, name, used):
                    continue
                encoder, label = Encoder(code), prefix.removeprefix("d2demu_user_").replace(":", ".") + name
                try:
                    found[label] = hash(pack((encoder.encode(value), encoder.entries)))
                except Unstorable:
                    found[label] = id(value)
        return dict(found)


def _is_variable(owner: object, name: str, used: set[str]) -> bool:
    if isinstance(owner, type):
        # Enums, messages and parameter tables keep their machinery in class variables, and have other metaclasses.
        return type(owner) is type or issubclass(owner, Protocol)
    # A script's variables change as it drives the run, so only those that its classes use count.
    return vars(owner)["__name__"] != "__main__" or name in used


def _names_used(owner: object) -> list[str]:
    members = vars(owner).values() if isinstance(owner, type) else ()
    codes = [member.__code__ for member in members if isinstance(member, FunctionType)]
    names: list[str] = []
    for code in codes:
        names += code.co_names
        codes += [inner for inner in code.co_consts if isinstance(inner, type(code))]
    return names


def _surroundings(resolved: ResolvedScenario, hosts: Mapping[int, Host]) -> dict[str, object]:
    """Return what agents refer to and every engine makes anew, by name."""
    things: dict[str, object] = {f"agent {agent}": host for agent, host in hosts.items()}
    wholes: dict[str, object] = {"library": resolved.catalogue}
    for host in {host.profile: host for host in hosts.values()}.values():
        wholes |= {"port": host.port, f"group {host.profile.group}": host.profile}
        things["model"] = getattr(host, "model", None)
    wholes |= {f"params {name}": params for name, params in resolved.protocols.params.items()}
    wholes |= {f"habits {group}": source.habits for group, source in resolved.demand.items() if source.habits}
    # What groups share comes first, so that its name does not depend on which groups a worker has.
    for name, whole in sorted(wholes.items(), key=lambda entry: entry[0].startswith("group ")):
        things[name] = whole
        parts = attributes_of(whole, _slots(whole))
        things |= {f"{name}.{key}": part for key, part in parts.items() if not _is_value(part)}
    return things


def _is_value(thing: object) -> bool:
    return type(thing) in SCALARS or type(thing) is tuple


def _slots(thing: object) -> dict[str, Any]:
    layout = instance_layout(type(thing))
    assert layout is not None
    return layout.slots


def _attributes(host: Host) -> dict[str, object]:
    """The port is left out: every engine makes it anew, and an agent whose clock drifts has one of its own."""
    return {name: value for name, value in attributes_of(host, _slots(host)).items() if name != "port"}


def _path(trail: Sequence[object]) -> str:
    """Return how code would reach the last of these objects, as in `Gossip.seen[3]`."""
    starts = [place for place, thing in enumerate(trail[:-1]) if isinstance(thing, Protocol | Timer)]
    if not starts:
        if type(trail[0]) is not tuple or len(trail) < 3:
            return f"A value over {SHALLOW} levels deep in an agent's state"
        name = _step(trail[1], trail[2]).strip("[']").replace("_durable", "durable")
        return "".join([name, *map(_step, trail[2:], trail[3:])])
    first, *rest = trail[starts[-1] :]
    if isinstance(first, Timer):
        name = f"the timer of {getattr(first.method, '__qualname__', first.method)}"
        return f"An argument of {name}" if rest[0] is first.args else f"The method of {name}"
    return "".join([type(first).__name__, *map(_step, [first, *rest], rest)])


def _step(outer: Any, inner: object) -> str:
    layout = instance_layout(type(outer))
    for name, value in attributes_of(outer, layout.slots).items() if layout else ():
        if value is inner:
            return f".{name}"
    if isinstance(outer, dict | list | tuple):
        for key, value in outer.items() if isinstance(outer, dict) else enumerate(outer):
            if value is inner:
                return f"[{key!r:.40}]"
    return ".default_factory" if getattr(outer, "default_factory", None) is inner else "[…]"
