"""Which piece of a request came from whom, and why its video paused."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from d2demu.runs.explain.facts import Request, Step, Transfer
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.wording import at, giving_up_text
from d2demu.world.units import MICROS, to_micros


class Delivery(Struct, frozen=True):
    """Bytes that came from one agent, and the pieces that they made whole at `time`."""

    time: float
    source: int
    pieces: tuple[int, ...]
    bytes: int


class Stall(Struct, frozen=True):
    """A video stood still from `start` to `end`. `piece` and `source` ended that, or are `None` if nothing did."""

    start: float
    end: float
    piece: int | None
    source: int | None
    cause: str


class Viewing(Struct, frozen=True):
    """How a video played. `startup` is in seconds after the request, and `None` if it never started."""

    startup: float | None
    stalls: tuple[Stall, ...]
    watched_bytes: int
    """How much of it the user meant to watch."""
    watched_s: float


def deliveries(steps: Sequence[Step]) -> tuple[Delivery, ...]:
    """Return what each source gave, in order. A file that is not split has none."""
    found = (step for step in steps if step.step == "bytes" and step.agents is not None)
    return tuple(Delivery(step.time, step.other, tuple(step.agents or ()), int(step.detail)) for step in found)


def viewing_of(log: Log, request: Request, steps: Sequence[Step], transfers: Sequence[Transfer]) -> Viewing | None:
    """Return how a request played, or `None` if its file is no video."""
    bitrate_bps = log.result.scenario["library"].get("bitrate")
    if not (bitrate_bps and (row := log.store.first("playbacks", agent=request.agent, id=request.id))):
        return None
    stalls = []
    for place, step in enumerate(steps):
        if step.step == "stall" and step.agents:
            start = (to_micros(step.time) - int(step.detail)) / MICROS
            cause = " ".join(_causes(steps[: place + 1], transfers, start, bitrate_bps))
            stalls.append(Stall(start, step.time, step.agents[0], step.other, cause))
    if (row["stalls"] or 0) > len(stalls):
        length_us = to_micros(row["stall"]) - sum(int(step.detail) for step in steps if step.step == "stall")
        if request.last_event is None:
            end, cause = log.outline.duration_s, "The next piece had not come when the run ended."
        else:
            end, cause = log.input(request.agent, request.last_event).time, "The request failed before the next piece."
        stalls.append(Stall((to_micros(end) - length_us) / MICROS, end, None, None, cause))
    return Viewing(row["startup"], tuple(stalls), row["watched_bytes"], 8 * row["watched_bytes"] / bitrate_bps)


def _causes(steps: Sequence[Step], transfers: Sequence[Transfer], start: float, bitrate_bps: float) -> Iterator[str]:
    """Yield sentences on why the piece that the last step names was not there at `start`."""
    end, source = steps[-1].time, steps[-1].other
    carriers = [moved for moved in transfers if moved.sender == source and moved.time < end <= moved.end]
    if not carriers:
        yield f"It waited for the piece, until agent {source} had it at hand."
        return
    moved = carriers[0]
    # A shared channel's rate changes during a transfer, so only the rate of this piece explains the stall.
    given = [step for step in steps if (step.step, step.other) == ("bytes", source)]
    since = max([moved.time, *(step.time for step in given if step.time < end)])
    rate_bps = 8 * sum(int(step.detail) for step in given if step.time == end) / (end - since)
    if rate_bps < bitrate_bps:
        yield f"Agent {source} sent it at {rate_bps / 1e6:.3g} Mbit/s, and the video plays at {bitrate_bps / 1e6:.3g}."
        if moved.time <= start:
            return
    before = [step for step in steps if step.time <= moved.time]
    asks = [i for i, step in enumerate(before) if step.step in ("ask", "station") and step.detail == str(moved.fetch)]
    first = min(asks, default=0)
    reason = next((step for step in reversed(before[:first]) if step.step in ("give_up", "wait", "search")), None)
    if reason and reason.step == "give_up":
        yield f"It had given up on agent {reason.other} at {at(reason.time)}: {giving_up_text(reason)}."
    elif reason:
        yield f"It had been {'waiting' if reason.step == 'wait' else 'searching'} for a holder."
    if any((step.step, step.other) == ("queued", source) for step in before[first:]):
        how = "had to get it over the backhaul" if moved.origin == "backhaul" else "kept the request waiting"
        yield f"Agent {source}, asked at {at(before[first].time)}, {how}, and began at {at(moved.time)}."
    else:
        repeated = " after the question was repeated" * (len(asks) > 1)
        yield f"The transfer from agent {source} began at {at(moved.time)}{repeated}."
