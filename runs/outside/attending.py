"""The part of a run's parent in outside programs: open the gate, wait for them, and see them off."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from typing import TYPE_CHECKING

from d2demu.broker.errors import WireError
from d2demu.runs.errors import ProtocolError
from d2demu.runs.outside.live import Live
from d2demu.runs.scenario.programs import EVENTS, QUESTIONS
from d2demu.runs.scenario.setting import Setting
from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.broker.gate import Gate
    from d2demu.broker.turns import Seat

_POLL_S = 0.01


@dataclass(frozen=True)
class Attendance:
    live: Live
    failure: Callable[[], str | None] = lambda: None

    def raise_failure(self) -> None:
        """End the run if a program has failed, which it may do between two of its inputs."""
        if text := self.failure():
            raise ProtocolError(text)


@contextmanager
def attend(
    setting: Setting,
    outside: "str | Gate | None",
    pace: float | None,
    *,
    key: str | PathLike[str] | None = None,
    remote: bool = False,
) -> Iterator[Attendance]:
    """Hold a run in the block, once all its programs have said hello. They are told how the block ended."""
    scenario = setting.scenario
    if pace is not None and not 1e-6 <= pace < math.inf:
        raise InputError(f"pace: expected virtual seconds per second, from 1e-6 up, such as 1, but got {pace:g}.")
    if not scenario.outside:
        if outside is not None:
            raise scenario.error("outside", "no program is named, so none could connect. Add an [outside.NAME] table.")
        yield Attendance(Live(pace))
        return
    if remote:
        raise scenario.error("outside", "outside programs need the workers on this host. Use `d2demu run --workers N`.")

    from d2demu.broker.gate import ANY_LOOPBACK_PORT, Gate

    with ExitStack() as stack:
        if isinstance(outside, Gate):
            gate = outside
        else:
            try:
                gate = stack.enter_context(Gate(ANY_LOOPBACK_PORT if outside is None else outside))
            except WireError as error:
                raise InputError(f"outside: {error}") from None
            print(f"Waiting at {gate.address} for: {', '.join(scenario.outside)}", file=sys.stderr, flush=True)
        seats = _seats(setting)
        turns, hatch = stack.enter_context(gate._serving(seats))
        while not (turns.full or turns.failure):
            time.sleep(_POLL_S)
        wishes = {name: (seat.hello.handles, seat.hello.senses) for name, seat in seats.items() if seat.hello}
        attendance = Attendance(Live(pace, hatch, wishes), lambda: turns.failure)
        attendance.raise_failure()
        yield attendance


def _seats(setting: Setting) -> "dict[str, Seat]":
    from d2demu.broker.turns import Seat
    from d2demu.runs.outside.stand_in import SENSES

    seats = {}
    for name, table in (setting.scenario.outside or {}).items():
        part = setting.cast.outside[name]
        welcome = {
            "agents": part.agents,
            "messages": {kind: cls.__struct_fields__ for kind, cls in sorted(part.messages.items())},
            "params": part.params.model_dump(mode="json", by_alias=True),
            "network": asdict(setting.network),
            "files": setting.catalogue.files,
        }
        seats[name] = Seat(welcome, {*EVENTS, *QUESTIONS, *part.messages}, set(SENSES), table.patience)
    return seats
