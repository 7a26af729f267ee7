"""One run with everything that an honest protocol cannot notice held fixed, or changed one thing at a time."""

import random
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from types import FunctionType, MethodType, ModuleType
from typing import Any

import msgspec
import numpy as np

from d2demu.agents.host import Host
from d2demu.runs.check.answers import Answer, Answers
from d2demu.runs.check.sandbox import FakeClock, SharedVariables, Snapshot
from d2demu.runs.check.transcript import Line, transcribe
from d2demu.runs.check.trial import build_engine
from d2demu.runs.engine.checkpoint.sets import layout_of
from d2demu.runs.engine.engine import Engine
from d2demu.runs.errors import ProtocolError
from d2demu.runs.record.summary import digest_of
from d2demu.runs.record.tables import Level
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.user_code import is_built_in

_MOST_WORK = 20_000
"""A probe with no horizon stops after this many copies and instants."""
_DEPTH, _BREADTH = 3, 64
_OPAQUE = (int, float, str, Host, type, ModuleType, FunctionType, MethodType)
"""What holds no state of a protocol."""


class Conditions(msgspec.Struct, frozen=True):
    horizon_us: int | None = None
    generator: int = 0
    clock: int = 0
    shards: int = 1
    """Into how many sets the agents are split, each with its own module and class variables and generators."""
    second_run: bool = False
    """Whether those variables start as an earlier run left them."""
    reorder_sets: bool = False
    transcribe: bool = False


class Probe(msgspec.Struct):
    digest: str = ""
    horizon_us: int = 0
    """Everything before it has happened."""
    error: str = ""
    drew: bool = False
    read_clock: bool = False
    changed: list[str] = []
    """The module and class variables that the run changed."""
    answers: list[Answer] = []
    lines: list[Line] = []


def probe(scenario: Scenario, conditions: Conditions) -> Probe:
    """Run a scenario under these conditions, and leave the process as it was."""
    level: Level = "all" if conditions.transcribe else "summary"
    engines = [build_engine(scenario, level, shard, conditions.shards) for shard in range(conditions.shards)]
    shared = SharedVariables(engines[0].resolved.protocols.classes)
    original, clock, result = shared.capture(), FakeClock(conditions.clock), Probe()
    snapshots = [shared.copy(original, clock) for _ in engines]
    try:
        with clock.installed():
            if conditions.second_run:
                with _generators_seeded(conditions.generator, Probe()):
                    _play([build_engine(scenario, "summary")], shared, snapshots, conditions, Probe())
                clock.reads = 0
            with _generators_seeded(conditions.generator, result):
                _play(engines, shared, snapshots, conditions, result)
    finally:
        shared.install(original)
    hosts = {agent: host for engine in engines for agent, host in engine.hosts.items()}
    result.digest = digest_of(list(hosts), [host.digest for host in hosts.values()])
    result.read_clock, result.changed = clock.reads > 0, shared.changed(original, snapshots[0])
    result.lines = transcribe(engines) if conditions.transcribe else []
    return result


@contextmanager
def _generators_seeded(seed: int, result: Probe) -> Iterator[None]:
    original = _generators()
    random.seed(seed)
    np.random.seed(seed)
    before = _generators()
    try:
        yield
        python, numpy = _generators()
        result.drew = python != before[0] or not all(map(np.array_equal, numpy, before[1]))
    finally:
        _set_generators(*original)


def _generators() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state()


def _set_generators(python: Any, numpy: Any) -> None:
    random.setstate(python)
    np.random.set_state(numpy)


def _play(
    engines: Sequence[Engine], shared: SharedVariables, snapshots: list[Snapshot], conditions: Conditions, result: Probe
) -> None:
    """Run the engines in step, each with its own variables in place."""
    end_us, current, instants = engines[0].agenda.end_us, 0, 0
    result.horizon_us = end_us if conditions.horizon_us is None else conditions.horizon_us
    reordered: dict[int, int] = {}
    now_us, generators = 0, [_generators()] * len(engines)
    protocols = engines[0].resolved.protocols.classes
    answers = Answers(protocols, engines)
    result.answers = answers.changes
    # With a user's code, a checkpoint keeps the order of a set of numbers, so nothing can change it.
    spare_numbers = layout_of(set()) is not None and not all(map(is_built_in, protocols))

    def enter(shard: int) -> Engine:
        nonlocal current
        if shard != current:
            snapshots[current], generators[current], current = shared.capture(), _generators(), shard
            shared.install(snapshots[shard])
            _set_generators(*generators[shard])
        return engines[shard]

    shared.install(snapshots[0])
    try:
        while (now_us := min(engine.next_time() for engine in engines)) < result.horizon_us:
            instants += 1
            if conditions.horizon_us is None and instants + engines[0].medium.sent > _MOST_WORK:
                result.horizon_us = now_us
                break
            for engine in (enter(s) for s, e in enumerate(engines) if e.next_time() == now_us):
                deque(engine.instants(now_us + 1), maxlen=0)
                for frame in engine.take_frames():
                    engines[frame.worker].accept(frame.body)
            answers.ask(now_us)
            if conditions.reorder_sets:
                _reorder_agents(engines[0], reordered, spare_numbers)
        answers.ask(max(0, result.horizon_us - 1), final=True)
        if result.horizon_us == end_us:
            now_us = end_us - 1
            for shard in range(len(engines)):
                enter(shard).conclude()
    except ProtocolError as error:
        result.error, result.horizon_us = str(error), now_us
    snapshots[current] = shared.capture()


def _reorder_agents(engine: Engine, reordered: dict[int, int], spare_numbers: bool) -> None:
    for host in engine.hosts.values():
        if reordered.get(host.id) != host.count:
            reordered[host.id] = host.count
            for protocol in host.protocols:
                _reorder(protocol, _DEPTH + 1, spare_numbers)
            _reorder(host._durable, _DEPTH + 2, spare_numbers)


def _reorder(value: object, depth: int, spare_numbers: bool) -> None:
    """Fill each set again in another order, as storing and restoring it might."""
    if isinstance(value, set):
        if not (spare_numbers and all(map(_is_numeric, value))):
            members = list(value)
            value.clear()
            value.update(reversed(members))
    elif depth and not isinstance(value, _OPAQUE):
        for entry in islice(_contents(value), _BREADTH):
            _reorder(entry, depth - 1, spare_numbers)


def _is_numeric(member: object) -> bool:
    """Return whether it is a number or made of numbers, and so has one hash in every process."""
    if isinstance(member, tuple | frozenset):
        return all(map(_is_numeric, member))
    return isinstance(member, int | float | np.number)


def _contents(value: object) -> Iterable[object]:
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, list | tuple | deque):
        return value
    slots = (getattr(value, name, None) for name in getattr(value, "__slots__", ()))
    return chain(getattr(value, "__dict__", {}).values(), slots)
