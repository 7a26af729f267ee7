"""Recording what each input changes in the attributes of a user's protocols. It has no part in the digest.

State is compared as text, leaf by leaf. The text holds no address and no order of a set, so every worker writes the
same rows. Built-in protocols are left out, because they record their decisions themselves.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from enum import Enum
from functools import cached_property
from typing import TypeAlias

import msgspec
import numpy as np

from d2demu.agents.events import Event
from d2demu.agents.host import Host
from d2demu.agents.port import Port
from d2demu.agents.protocol import Protocol
from d2demu.agents.timers import Timer
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.agent_faults import FaultyInputs
from d2demu.runs.engine.inputs import Inputs
from d2demu.runs.engine.medium import Medium
from d2demu.runs.engine.sensors import Sensors
from d2demu.runs.record.ledger import Ledger
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.tables import Recording, TableWriter
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.user_code import is_built_in
from d2demu.world.ids import unpack_id

STATE = "state"
"""The `change` of these rows in the table `changes`."""
_DEPTH, _BREADTH, _LONGEST, _MOST_SHOWN = 3, 64, 80, 8
_INHERITED = frozenset({*dir(Protocol), *Protocol.__annotations__})
_EMPTY = ("[]", "{}")
_Parts: TypeAlias = tuple[dict[int, Host], Port, Agenda, Medium, Ledger, Sensors, TableWriter]


def attributes(protocol: Protocol) -> dict[str, object]:
    """Return a protocol's public attributes and the entries of its `durable`, by name."""
    own = {name: value for name, value in vars(protocol).items() if name[0] != "_" and name not in _INHERITED}
    durable = (protocol._host._durable or {}).get(type(protocol).__name__, {})
    return own | {f"durable[{key!r}]": value for key, value in durable.items()}


def fields_of(value: object) -> Mapping[str, object]:
    """Return the public fields of an object that holds part of a protocol's state."""
    if isinstance(value, Protocol | Host | Timer | type) or callable(value):
        return {}
    names = getattr(value, "__struct_fields__", None) or getattr(value, "__dict__", None)
    public = (name for name in names or getattr(value, "__slots__", ()) if name[0] != "_")
    # Whether a cached property has been computed yet is no part of the state, and a resume forgets it.
    kept = (name for name in public if not isinstance(getattr(type(value), name, None), cached_property))
    return {name: getattr(value, name, None) for name in kept}


def text_of(value: object, depth: int = _DEPTH) -> str:
    """Return a value as text that is the same in every process."""
    if value is None or isinstance(value, int | float | str | bytes | Enum):
        return repr(value)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= _BREADTH):
        return text_of(value.tolist(), depth)
    name = type(value).__name__
    if isinstance(value, dict | list | tuple | deque | set | frozenset):
        if len(value) > _BREADTH or not depth:
            return f"<{name} of {len(value)}>"
        if isinstance(value, dict):
            return f"{{{', '.join(f'{text_of(k, depth - 1)}: {text_of(v, depth - 1)}' for k, v in value.items())}}}"
        texts = [text_of(entry, depth - 1) for entry in value]
        if isinstance(value, set | frozenset):
            return f"{{{', '.join(sorted(texts, key=lambda text: (len(text), text)))}}}"
        return f"({', '.join(texts)})" if isinstance(value, tuple) else f"[{', '.join(texts)}]"
    if depth and (fields := fields_of(value)):
        return f"{name}({', '.join(f'{key}={text_of(entry, depth - 1)}' for key, entry in fields.items())})"
    return f"<{name}>"


def _leaves(path: str, value: object, depth: int) -> Iterator[tuple[str, str]]:
    parts: list[tuple[str, object]] = []
    if depth and isinstance(value, dict | list | deque):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        parts = [(f"[{text_of(key)}]", entry) for key, entry in entries] if len(value) <= _BREADTH else []
    elif depth and not isinstance(value, int | float | str | tuple | Enum | msgspec.Struct):
        parts = [(f".{name}", entry) for name, entry in fields_of(value).items()]
    for step, entry in parts:
        yield from _leaves(path + step, entry, depth - 1)
    if not parts:
        yield path, text_of(value, depth + 1)


def _difference(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    def short(text: str) -> str:
        return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."

    changes = [
        f"{path} = {short(text)}" + (f" (was {short(old[path])})" if path in old else "")
        for path, text in new.items()
        if old.get(path) != text
    ]
    changes += [f"{path} is gone" for path, text in old.items() if path not in new and text not in _EMPTY]
    more = f", and {len(changes) - _MOST_SHOWN} more" if len(changes) > _MOST_SHOWN else ""
    return ", ".join(changes[:_MOST_SHOWN]) + more


class WatchedInputs(FaultyInputs):
    """Hands out the inputs one by one, in the usual order, and compares the agent's state before and after each."""

    def __init__(self, parts: _Parts, classes: Iterable[type[Protocol]]) -> None:
        super().__init__(*parts)
        self._classes = frozenset(classes)
        self._watched = parts[-1].agents

    def deliver(self, mail: list[Envelope]) -> None:
        for message_id, copy, receivers, tag, body, message in sorted(mail):
            for receiver in receivers:
                with self._comparing(receiver):
                    super().deliver([(message_id, copy, (receiver,), tag, body, message)])

    def fire(self, timers: list[Timer]) -> None:
        for timer in timers:
            with self._comparing(timer.host.id):
                super().fire([timer])

    def _handle(self, host: Host, event: Event, about: int) -> None:
        with self._comparing(host.id):
            super()._handle(host, event, about)

    def _switch(self, host: Host, *, running: bool) -> None:
        # One that has started before gets an event, which `_handle` compares.
        with nullcontext() if host.slots else self._comparing(host.id):
            super()._switch(host, running=running)

    def _tell_links(self, keys: list[int], event: Event) -> None:
        for key in keys:
            a, b = unpack_id(key)
            with self._comparing(a), self._comparing(b):
                super()._tell_links([key], event)

    @contextmanager
    def _comparing(self, agent: int) -> Iterator[None]:
        host = self._hosts.get(agent)
        if host is None or (self._watched is not None and agent not in self._watched):
            yield
            return
        old = self._state(host)
        yield
        if text := _difference(old, self._state(host)):
            self._ledger.note(host, STATE, -1, text)

    def _state(self, host: Host) -> dict[str, str]:
        protocols = [protocol for protocol in host.slots if type(protocol) in self._classes]
        return {
            path: text
            for protocol in protocols
            for name, value in attributes(protocol).items()
            for path, text in _leaves(f"{type(protocol).__name__}." * (len(protocols) > 1) + name, value, _DEPTH - 1)
        }


def inputs_for(resolved: ResolvedScenario, recording: Recording, parts: _Parts) -> Inputs:
    """Return the plainest inputs that will do, so that a run pays only for the faults and the recording that it has."""
    everything = recording == "all" or (isinstance(recording, Limits) and recording.kinds is None)
    if everything and (own := [cls for cls in resolved.protocols.classes if not is_built_in(cls)]):
        inputs: FaultyInputs = WatchedInputs(parts, own)
    elif any(fault.kind in ("pause", "drift", "crash") for fault in resolved.scenario.faults):
        inputs = FaultyInputs(*parts)
    else:
        return Inputs(*parts)
    inputs.set_faults(resolved.scenario.faults, -1)
    return inputs
