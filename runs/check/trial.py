"""One trial: a scenario with one seed and one list of faults, run in this process and judged as it goes."""

import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from d2demu.agents import Protocol
from d2demu.agents.properties import Property, properties_of
from d2demu.agents.stack import properties as fetch_path
from d2demu.agents.stack.fetching import Fetching
from d2demu.runs.check.accounts import ACCOUNTS
from d2demu.runs.check.histories import named_histories, records_of
from d2demu.runs.check.programs import programs_playing
from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Engine, Share
from d2demu.runs.errors import ProtocolError
from d2demu.runs.record.tables import Level
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.schema import CheckTable, Scenario
from d2demu.world.air import Fate, Transmission
from d2demu.world.errors import InputError, suggest
from d2demu.world.faults import Fault
from d2demu.world.ids import agent_of
from d2demu.world.units import to_micros

NO_EXCEPTION, NO_STORM = "no_exception", "no_message_storm"
_STORM_COPIES = 100_000
_FETCHES = attrgetter("fetches")


class Verdict(msgspec.Struct, frozen=True):
    """What went wrong in a trial."""

    name: str
    mode: str
    time_us: int
    detail: str = ""
    error: str = ""
    """The class of the exception, if there was one."""
    agent: int = -1
    """Where it went wrong, if that is known."""

    def matches(self, other: "Verdict | None") -> bool:
        return other is not None and (other.name, other.error) == (self.name, self.error)


def vary(scenario: Scenario, faults: Sequence[Fault], seed: int | None = None) -> Scenario:
    """Return the scenario with other faults. It is not validated again, which would cost more than a short trial."""
    return scenario.model_copy(update={"faults": tuple(faults), "seed": scenario.seed if seed is None else seed})


def options_of(scenario: Scenario) -> CheckTable:
    return scenario.check or CheckTable()


def _no_folder() -> Path:
    raise AssertionError("a trial keeps its rows in memory")


def build_engine(scenario: Scenario | ResolvedScenario, level: Level, shard: int = 0, shards: int = 1) -> Engine:
    """Return an engine that holds every `shards`-th agent."""
    resolved = scenario if isinstance(scenario, ResolvedScenario) else ResolvedScenario(scenario)
    share = Share([agent % shards for agent in range(resolved.count)], shard, shards)
    return Model(resolved, share, level, _no_folder).engine


def declared(engine: Engine) -> list[Property]:
    """Return the properties to judge: those of the scenario's protocols, then those of the stack under them."""
    profiles = dict.fromkeys(host.profile for host in engine.hosts.values())
    classes = [cls for profile in profiles for cls, _ in profile.installed[profile.stack_size :]]
    classes += [cls for profile in profiles for cls, _ in profile.installed[: profile.stack_size]]
    found = list(dict.fromkeys(found for cls in dict.fromkeys(classes) for found in properties_of(cls)))
    scenario = engine.resolved.scenario
    found += named_histories(scenario)
    if (chosen := options_of(scenario).properties) is None:
        return found
    known = [*(prop.name for prop in found), *ACCOUNTS]
    for name in chosen:
        if name not in known:
            raise scenario.error("check.properties", f'no protocol here declares "{name}". {suggest(name, known)}')
    return [prop for prop in found if prop.name in chosen]


class Trial:
    """`always` and `sometimes` are asked after every instant, and `eventually` and `history` at the end."""

    def __init__(self, scenario: Scenario | ResolvedScenario, level: Level = "summary") -> None:
        self.engine = build_engine(scenario, level)
        self.properties = declared(self.engine)
        self.witnessed: set[str] = set()
        """The `sometimes` properties that have held."""
        self.broken: Property | None = None
        self._hosts = list(self.engine.hosts.values())
        self._present: list[bool] = []
        """Which agents ran when `_nodes` were last found."""
        self._nodes: dict[type[Protocol], tuple[Protocol, ...]] = {}

    def watch(self, see: Callable[[int, int, tuple[int, ...], str], None]) -> None:
        """Have `see` told the time, sender, receivers and kind of each transmission, before any fault hits it."""

        def observe(transmission: Transmission, fates: Sequence[Fate]) -> None:
            message_id, _, receivers, _, kind = transmission
            by_air = (group for why, _, group in fates if isinstance(why, str) and why not in ("fault", "partition"))
            lost = {receiver for group in by_air for receiver in group}
            if kept := tuple(receiver for receiver in receivers if receiver not in lost):
                see(self.engine.agenda.now_us, agent_of(message_id), kept, kind)

        self.engine.medium.observer = observe

    def run(self, follow: Callable[[Iterator[int]], Iterator[int]] = iter) -> Verdict | None:
        """Run to the end, or to the first violation. The instants pass through `follow`, which may act between them."""
        try:
            with programs_playing(self.engine):
                verdict = self._run(follow)
                if verdict is None:
                    self.engine.conclude()
                    verdict = self._judge_histories()
        except ProtocolError as error:
            cause, agent = type(error.__cause__ or error).__name__, re.search(r"agent (\d+)", str(error))
            return Verdict(
                NO_EXCEPTION, "always", self.engine.agenda.now_us, str(error), cause, int(agent[1]) if agent else -1
            )
        return verdict

    def culprits(self) -> list[Protocol]:
        """Return few nodes for which the broken property is still false, or none if it cannot be split so."""
        if self.broken is None or self.broken.mode == "history":
            return []
        holds, nodes = self.broken.holds, list(self._nodes[self.broken.protocol])
        # A predicate that needs everyone, such as one that indexes by id, fails or raises on fewer.
        with suppress(Exception):
            if holds(()):
                for node in reversed(nodes.copy()):
                    if not holds(rest := [other for other in nodes if other is not node]):
                        nodes = rest
                return nodes
        return []

    def _judge_histories(self) -> Verdict | None:
        histories = [prop for prop in self.properties if prop.mode == "history"]
        records = records_of(self.engine) if histories else ()
        verdicts = (self._ask(prop, records, self.engine.agenda.end_us) for prop in histories)
        return next(filter(None, verdicts), None)

    def _run(self, follow: Callable[[Iterator[int]], Iterator[int]]) -> Verdict | None:
        engine, medium, present, sent = self.engine, self.engine.medium, self.engine.world.present, 0
        end_us, storm = engine.agenda.end_us, _STORM_COPIES + 10 * len(self._hosts) ** 2
        ongoing = [prop for prop in self.properties if prop.mode in ("always", "sometimes")]
        # Until there is a cache or a fetch, the fetch path has nothing to break. Asking took a fifth of such a trial.
        others = [prop for prop in ongoing if getattr(prop.holds, "__module__", None) != fetch_path.__name__]
        files = any(host.store.capacity for host in self._hosts)
        for now_us in follow(engine.instants(end_us)):
            if medium.sent - sent > storm:
                detail = (
                    f"{medium.sent - sent:,} copies were sent in one instant. Does each message cause several more?"
                )
                return Verdict(NO_STORM, "always", now_us, detail)
            sent = medium.sent
            if present != self._present:
                self._find_nodes()
            files = files or any(map(_FETCHES, self._nodes[Fetching]))
            if verdict := self._judge(ongoing if files else others, now_us):
                return verdict
        final = [prop for prop in self.properties if prop.mode == "eventually"]
        self._find_nodes()
        return self._judge(final, end_us) or self._audit_accounts()

    def _find_nodes(self) -> None:
        self._present[:] = self.engine.world.present
        protocols = [protocol for host in self._hosts if host.running for protocol in host.slots]
        classes: set[type[Protocol]] = {Fetching, *(prop.protocol for prop in self.properties)}
        self._nodes = {cls: tuple([p for p in protocols if isinstance(p, cls)]) for cls in classes}

    def _judge(self, properties: Sequence[Property], now_us: int) -> Verdict | None:
        for prop in properties:
            nodes = self._nodes[prop.protocol]
            if not nodes or (prop.mode == "sometimes" and prop.name in self.witnessed):
                continue
            if verdict := self._ask(prop, nodes, now_us):
                return verdict
        return None

    def _ask(self, prop: Property, subjects: Sequence[Any], now_us: int) -> Verdict | None:
        try:
            answer = prop.holds(subjects)
            holds = bool(answer)
        except Exception as error:
            frames = error.__traceback__ and error.__traceback__.tb_next
            detail = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
            return Verdict(prop.name, prop.mode, now_us, f"The property raised:\n{detail}", type(error).__name__)
        if answer is not holds:
            _require_one_answer(prop, answer)
        if prop.mode == "sometimes":
            if holds:
                self.witnessed.add(prop.name)
        elif not holds:
            self.broken = prop
            return Verdict(prop.name, prop.mode, now_us)
        return None

    def _audit_accounts(self) -> Verdict | None:
        chosen = options_of(self.engine.resolved.scenario).properties
        for name, complaint_of in ACCOUNTS.items():
            if (chosen is None or name in chosen) and (complaint := complaint_of(self.engine)):
                return Verdict(name, "eventually", self.engine.agenda.end_us, complaint)
        return None


def _require_one_answer(prop: Property, answer: object) -> None:
    """Refuse what counts as true, or as false, whatever the nodes hold."""
    if answer is None:
        raise InputError(f"the property {prop.name} returned None. Make it return True or False.")
    truths = isinstance(answer, list | tuple | set) and answer and all(isinstance(a, bool | np.bool_) for a in answer)
    if truths or isinstance(answer, Iterator):
        raise InputError(
            f"the property {prop.name} returned a {type(answer).__name__}, which counts as true whatever is in it. "
            "Put all(...) or any(...) around it."
        )


def duration_us(scenario: Scenario) -> int:
    """Return the duration of a scenario that the checker has given one."""
    assert scenario.duration is not None
    return to_micros(scenario.duration)
