"""Turning what goes wrong in an engine outside any protocol into an error that names its cause."""

import mmap
from functools import cache
from types import TracebackType

from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.errors import RunError, describe_shortage
from d2demu.runs.scenario.model_errors import model_error
from d2demu.world.replica import World
from d2demu.world.units import MICROS


@cache
def _reserve() -> mmap.mmap:
    """Return room to word the error and save the records once memory has run out. It takes no real pages."""
    return mmap.mmap(-1, 64 << 20)


class Failures:
    """A `with` block that ends in `ProtocolError` if a user's model raises, and in `RunError` if memory runs out."""

    def __init__(self, agenda: Agenda, world: World) -> None:
        self._agenda, self._world = agenda, world

    def __enter__(self) -> None:
        _reserve()

    def __exit__(self, _kind: object, error: BaseException | None, _frames: TracebackType | None) -> None:
        if isinstance(error, MemoryError):
            _reserve.cache_clear()
            neighbours, now_s = self._world.neighbours, self._agenda.now_us / MICROS
            links = f" and {count:,} links" if (count := sum(map(len, neighbours)) // 2) else ""
            circumstances = f" at {now_s:g} s, with {len(neighbours):,} agents{links}"
            raise RunError(describe_shortage(error, circumstances)) from None
        if isinstance(error, Exception | SystemExit) and (blamed := model_error(error, self._agenda.now_us)):
            raise blamed from error
