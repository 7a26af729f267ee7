"""The part of a run's parent in outside programs: open the relay, wait for them, and tell them how the run ended."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from typing import TYPE_CHECKING

from d2demu.runs.errors import ProtocolError
from d2demu.runs.launch.outside.live import Live
from d2demu.runs.scenario.programs import EVENTS, QUESTIONS
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.broker.programs import ProgramRelay
    from d2demu.broker.turns import Seat

_POLL_S = 0.01


@dataclass(frozen=True)
class Programs:
    live: Live
    failure: Callable[[], str | None] = lambda: None

    def raise_failure(self) -> None:
        """End the run if a program has failed, which it may do between two of its inputs."""
        if text := self.failure():
            raise ProtocolError(text)


@contextmanager
def host_programs(
    resolved: ResolvedScenario,
    outside: "str | ProgramRelay | None",
    pace: float | None,
    *,
    key: str | PathLike[str] | None = None,
    remote: bool = False,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[Programs]:
    """Hold a run in the block, once all its programs have said hello. They are told how the block ended.

    `waiting` is called until then, and may raise to end the wait.
    """
    scenario = resolved.scenario
    if pace is not None and not 1e-6 <= pace < math.inf:
        raise InputError(f"pace: expected virtual seconds per second, from 1e-6 up, such as 1, but got {pace:g}.")
    if not scenario.outside:
        if outside is not None:
            raise scenario.error("outside", "no program is named, so none could connect. Add an [outside.NAME] table.")
        yield Programs(Live(pace))
        return
    if remote:
        raise scenario.error("outside", "outside programs need the workers on this host. Use `d2demu run --workers N`.")

    from d2demu.runs.launch.outside.listening import listen  # A run without programs does not load ZeroMQ.

    with ExitStack() as stack:
        if outside is None or isinstance(outside, str):
            outside = stack.enter_context(listen(key=key) if outside is None else listen(outside, key))
            print(f"Waiting at {outside.address} for: {', '.join(scenario.outside)}", file=sys.stderr, flush=True)
        seats = _seats(resolved)
        turns, endpoint = stack.enter_context(outside.serving(seats))
        while not (turns.full or turns.failure):
            waiting()
            time.sleep(_POLL_S)
        subscriptions = {name: (seat.hello.handles, seat.hello.senses) for name, seat in seats.items() if seat.hello}
        programs = Programs(Live(pace, endpoint, subscriptions), lambda: turns.failure)
        programs.raise_failure()
        yield programs


def _seats(resolved: ResolvedScenario) -> "dict[str, Seat]":
    from d2demu.broker.turns import Seat
    from d2demu.runs.launch.outside.proxy import SENSES

    seats = {}
    for name, table in (resolved.scenario.outside or {}).items():
        part = resolved.protocols.outside[name]
        welcome = {
            "agents": part.agents,
            "messages": {kind: cls.__struct_fields__ for kind, cls in sorted(part.messages.items())},
            "params": part.params.model_dump(mode="json", by_alias=True),
            "network": asdict(resolved.network),
            "files": resolved.catalogue.files,
            "pieces": resolved.catalogue.pieces,
            "coded": resolved.catalogue.coded,
        }
        seats[name] = Seat(welcome, {*EVENTS, *QUESTIONS, *part.messages}, set(SENSES), table.patience)
    return seats
