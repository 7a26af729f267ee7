"""Watching a trial for what is new in it. Nothing here knows any protocol, or changes the run.

A *step* is what one agent does in one instant. Its *label* is the handler, the attributes that changed, the records
made and the class of message sent. A *feature* is something that a trial reached: a label, two labels in a row on one
agent, or a label with how the agent's state then compares with that of others. Counters and logs are only compared, so
a term of 7 against 6 is the same feature as 3 against 2.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum
from itertools import islice
from random import Random
from typing import Any, NamedTuple, TypeAlias

from xxhash import xxh3_64_intdigest

from d2demu.agents import Protocol
from d2demu.agents.host import Host, Profile
from d2demu.agents.protocol import Handler
from d2demu.agents.timers import Timer
from d2demu.runs.check.drawing import BACKGROUND
from d2demu.runs.engine.engine import Engine
from d2demu.runs.engine.state_changes import fields_of
from d2demu.world.air import Fate, Topology, Transmission
from d2demu.world.ids import agent_of

Label: TypeAlias = tuple[str, str, tuple[str, ...]]
"""The handler or timer, the class of message sent, and the names of the changed attributes and of the records."""
RESTART = "(restart)"
"""Stands for the changed attributes in the first step after a crash."""
_VALUES = frozenset({int, bool, str, bytes, type(None), tuple, frozenset})
_COPIED = frozenset({list, dict, set, deque})
_SKIPPED = frozenset({"id", "params", "_host", "random", "cache"})
_LARGEST_COPY, _OTHERS, _COMPARISONS, _TIMERS = 64, 4, 12, 32
_CROWD, _FRESH = 5, 16
"""Of more agents than a crowd in one instant, only one is looked at, unless a handler had a new label lately."""
_ROUTINE = 128
"""After so many steps of one handler in a row that brought no new label, only each fourth silent one is looked at."""


class Step(NamedTuple):
    time_us: int
    agent: int
    label: Label
    receivers: tuple[int, ...]
    """Those of the message that is about to be sent, if there is one."""
    earlier: Sequence[tuple[str, tuple[int, ...]]]
    """The class and the receivers of each message that the agent has already sent in this instant."""
    again: bool
    """Whether one of those was of this class, so that this is only a further message of one step."""


def handler_names(profile: Profile) -> Iterator[tuple[type, int, str]]:
    """Yield the class, the place among its handlers and the name of each handler that is not the stack's."""
    for kind, handlers in profile.table.items():
        for place, (slot, _) in enumerate(handlers):
            if slot >= profile.stack_size:
                yield kind, place, f"{profile.installed[slot][0].__name__} on {kind.__name__}"


class Observer:
    """Counts the handlers of a whole trial, and tells `react` of each step from `from_us` and before `until_us`."""

    def __init__(
        self, engine: Engine, until_us: int, react: Callable[[Step], None] | None = None, from_us: int = 0
    ) -> None:
        self.handlers: dict[str, bool] = {}
        """Whether each has run."""
        self.labels: Counter[Label] = Counter()
        self.actors: dict[tuple[str, str], set[int]] = {}
        """The agents that have sent each class of message from each handler."""
        self.messages: Counter[tuple[str, str]] = Counter()
        """How many they have sent."""
        self.waits_us: dict[str, int] = {}
        """The longest wait that was seen for each timer. These four are not kept with `react`."""
        self.transfers = False
        """Whether a file was on the air."""
        self._sequences: dict[tuple[Label | None, Label], int] = {}
        self._comparisons: dict[tuple[Label, tuple[object, ...]], int] = {}
        self._engine = engine
        self._from_us, self._until_us = from_us, until_us
        self._react = react
        self._acting: dict[int, str] = {}
        self._sent: dict[int, list[tuple[str, tuple[int, ...]]]] = {}
        self._sending: dict[tuple[int, str], Label] = {}
        self._restarts: dict[int, int] = {}
        self._states: dict[int, dict[str, Any]] = {}
        """As last seen, the most recent last."""
        self._previous: dict[int, Label] = {}
        self._routine: Counter[str] = Counter()
        self._records = engine.writer.rows["records"]
        self._records_seen = 0
        self._random = Random(0)

    def features(self) -> tuple[dict[int, int], dict[int, int]]:
        """Return when each sequence, and each state, was first reached. The keys are the same in every process."""
        sequences, states = (
            {xxh3_64_intdigest(repr(feature).encode(errors="replace")): time_us for feature, time_us in found.items()}
            for found in (self._sequences, self._comparisons)
        )
        return sequences, states

    def follow(self, instants: Iterator[int]) -> Iterator[int]:
        """Pass a trial's instants on. This is for `Trial.run`."""
        engine, times = self._engine, self._engine.agenda.times
        profiles = dict.fromkeys(host.profile for host in engine.hosts.values())
        wrapped = [(p.table[kind], at, name) for p in profiles for kind, at, name in handler_names(p)]
        originals = [handlers[place] for handlers, place, _ in wrapped]
        for (handlers, place, name), (slot, handler) in zip(wrapped, originals, strict=True):
            handlers[place] = slot, self._noting(name, handler)
        while times and times[0] < self._from_us and (now_us := next(instants, None)) is not None:
            yield now_us
        if self._until_us:
            yield from self._watch(instants)
        for (handlers, place, name), original in zip(wrapped, originals, strict=True):
            if self.handlers[name]:
                handlers[place] = original
        yield from instants

    def _watch(self, instants: Iterator[int]) -> Iterator[int]:
        acting, agenda, world = self._acting, self._engine.agenda, self._engine.world
        air, transmit, times, present = world.air, world.air.transmit, agenda.times, world.present.copy()

        def before(world: Topology, now_us: int, transmission: Transmission) -> Sequence[Fate]:
            message_id, _, receivers, _, kind = transmission
            earlier = self._sent.setdefault(agent := agent_of(message_id), [])
            if kind not in BACKGROUND:
                known = self._sending.get((agent, kind))
                label = self._sending[agent, kind] = known or self._step(now_us, agent, kind)
                if self._react:
                    self._react(Step(now_us, agent, label, receivers, earlier, bool(known)))
                else:
                    self.messages[label[:2]] += 1
            earlier.append((kind, receivers))
            return transmit(world, now_us, transmission)

        air.transmit = before  # type: ignore[method-assign]
        medium = self._engine.medium
        medium.observer = medium.observer or (lambda *_: None)  # Or it would not ask an air that loses nothing.
        self._begin()
        while times and times[0] < self._until_us:
            acting.clear()
            if self._sent:
                self._sent.clear()
                self._sending.clear()
            self._records_seen, labels = len(self._records), len(self.labels)
            for timer in agenda.timers.get(times[0], ()):
                if not timer.cancelled and _is_protocols(timer):
                    acting[timer.host.id] = timer.method.__name__
            if (now_us := next(instants, None)) is None:
                break
            if now_us == 0:
                self._begin()
            if world.present != present:
                back = (agent for agent, here in enumerate(world.present) if here and not present[agent])
                acting |= {agent: "start" for agent in back if now_us}
                present[:] = world.present
            if acting:
                self._silent_steps(now_us)
            if not self._react:
                self.transfers = self.transfers or bool(world.active)
                if len(self.labels) > labels or now_us == 0:
                    self._note_waits(now_us)
            yield now_us
        air.transmit = transmit  # type: ignore[method-assign]

    def _begin(self) -> None:
        for host in self._engine.hosts.values():
            if host.slots:
                self._restarts[host.id], self._states[host.id] = host.restarts, _state(host)

    def _note_waits(self, now_us: int) -> None:
        for due_us, timers in islice(reversed(self._engine.agenda.timers.items()), _TIMERS):
            if _is_protocols(timer := timers[-1]):
                name = timer.method.__name__
                self.waits_us[name] = max(due_us - now_us, self.waits_us.get(name, 0))

    def _silent_steps(self, now_us: int) -> None:
        """Look at what the agents did in this instant after their last message, if they sent any."""
        acting, routine = self._acting, self._routine
        agents = list(acting)
        if len(agents) > _CROWD and min(map(routine.__getitem__, set(acting.values()))) >= _FRESH:
            agents = [agents[int(self._random.random() * len(agents))]]
        for agent in agents:
            name = acting[agent]
            routine[name] = count = routine[name] + 1
            if (count < _ROUTINE or not count % 4) and (label := self._step(now_us, agent, ""))[2] and self._react:
                self._react(Step(now_us, agent, label, (), self._sent.get(agent, ()), again=False))

    def _noting(self, name: str, handler: Handler) -> Handler:
        acting, handlers = self._acting, self.handlers
        handlers[name] = False

        def noted(protocol: Protocol, content: object, sender: int) -> None:
            acting[protocol.id], handlers[name] = name, True
            handler(protocol, content, sender)

        return noted

    def _step(self, now_us: int, agent: int, kind: str) -> Label:
        """Return the label of what an agent has done since it was last looked at, and keep its features."""
        host, handler = self._engine.hosts[agent], self._acting.get(agent, "")
        old = new = self._states.pop(agent, {})
        changed: list[str] = []
        if self._restarts.get(agent) != host.restarts:
            self._restarts[agent], new = host.restarts, _state(host)
            changed = [RESTART] if host.restarts else []
        elif handler:
            new = _state(host)
            if not _equal(new, old):
                changed = [name for name, value in new.items() if not _equal(value, old.get(name))]
        self._states[agent] = new
        if len(self._records) > self._records_seen and (kind or changed or agent not in self._sent):
            changed += dict.fromkeys(str(row[3]) for row in self._records[self._records_seen :] if row[1] == agent)
        label = handler, kind, tuple(changed)
        if not (kind or changed):
            return label
        self.labels[label] = count = self.labels[label] + 1
        if not self._react:
            self.actors.setdefault((handler, kind), set()).add(agent)
        if count == 1:
            self._routine[handler] = 0
        if (previous := self._previous.get(agent)) or not self._from_us:
            self._sequences.setdefault((previous, label), now_us)
        self._previous[agent] = label
        if changed and count <= _COMPARISONS:
            others = list(islice(reversed(self._states.values()), 1, 1 + _OTHERS))
            self._comparisons.setdefault((label, _compared(new, others)), now_us)
        return label


def _is_protocols(timer: Timer) -> bool:
    """Return whether a timer belongs to one of the scenario's protocols, and not to the stack."""
    host = timer.host
    return getattr(timer.method, "__self__", None) not in host.slots[: host.profile.stack_size]


def _state(host: Host) -> dict[str, Any]:
    state: dict[str, Any] = {}
    for protocol in host.slots[host.profile.stack_size :]:
        _gather(vars(protocol), "", state)
    for entries in (host._durable or {}).values():
        _gather(entries, "durable", state)
    return state


def _gather(attributes: Mapping[str, Any], prefix: str, state: dict[str, Any]) -> None:
    """Copy what is cheap to copy. Floats are left out: most are times, which change at every step."""
    for name, value in attributes.items():
        if not prefix and name in _SKIPPED:
            continue
        key, cls = f"{prefix}.{name}" if prefix else name, type(value)
        if cls in _VALUES:
            state[key] = value
        elif cls in _COPIED or isinstance(value, dict):
            state[key] = value.copy() if len(value) <= _LARGEST_COPY else len(value)
        elif isinstance(value, Enum):
            state[key] = value.name
        elif cls is not float and "." not in prefix:
            _gather(fields_of(value), f"{key}.", state)


def _equal(a: object, b: object) -> bool:
    try:
        return a is b or bool(a == b)
    except Exception:  # Such as arrays in a list.
        return False


def _compared(state: Mapping[str, Any], others: Sequence[Mapping[str, Any]]) -> tuple[object, ...]:
    """Return the flags and short words of a state, and how each other part relates to the same part of others."""
    return tuple(
        value
        if value is None or isinstance(value, bool) or (isinstance(value, str) and value.isalpha())
        else "".join(sorted({_relation(value, other.get(name)) for other in others}))
        for name, value in state.items()
        if name[0] != "_"
    )


def _relation(a: Any, b: Any) -> str:
    """Return "=", "<" or ">", or "!" for values that have gone different ways."""
    if type(a) is not type(b):
        return ""
    if _equal(a, b):
        return "="
    if isinstance(a, int):
        return "<" if a < b else ">"
    if isinstance(a, list | tuple) and _equal(a[: len(b)], b[: len(a)]):
        return "<" if len(a) < len(b) else ">"
    if isinstance(a, set | frozenset) and (a < b or a > b):
        return "<" if a < b else ">"
    return "!"
