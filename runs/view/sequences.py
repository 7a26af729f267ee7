"""What the sequence diagram draws: a request, the messages among a few agents, or a chain of causes."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Literal

import numpy as np
import pyarrow as pa
from msgspec import Struct

from d2demu.runs.explain.facts import Change, Copy, Input, Sent, Transfer
from d2demu.runs.explain.holding import decisions
from d2demu.runs.explain.misses import REASONS
from d2demu.runs.explain.roots import root_of
from d2demu.runs.explain.store import Between, Condition, Other, ids_of, records_of
from d2demu.runs.explain.story import tell_story
from d2demu.runs.explain.truth import ADVERTS
from d2demu.runs.explain.wording import call_text, change_text, input_text, record_text
from d2demu.runs.record.limits import Limits
from d2demu.runs.view.agent_page import require_messages
from d2demu.runs.view.records import showable
from d2demu.runs.view.scene import Scene
from d2demu.world.errors import InputError
from d2demu.world.ids import agent_of

_MOST_LANES, _ARROWS, _CANDIDATES, _HOPS = 8, 60, 600, 24


class Arrow(Struct, frozen=True):
    """A copy of a message, a broadcast as a whole, or a transfer."""

    kind: Literal["message", "transfer"]
    time: float
    sender: int
    receiver: int | None
    name: str
    text: str
    fate: str
    id: int


def story(scene: Scene, id: int) -> dict[str, object]:
    """Return the story of a request, in sentences and in arrows."""
    require_messages(scene, Limits(agents=(scene.outline.requester(id),), everyone=("cache", "presence")))
    try:
        told = tell_story(scene.log, id)
    except (LookupError, StopIteration, ValueError):
        if scene.totals:
            raise
        raise InputError(f"the run is not complete, and has not written the whole of request {id}.") from None
    # The tables of a run that is going on end at different moments, and a verdict needs them all.
    miss = told.miss if scene.totals else None
    return {
        "request": told.request,
        "summary": told.summary,
        "miss": miss and {"reason": REASONS[miss.reason], "evidence": miss.evidence},
        "lines": told.lines,
        "pieces": told.pieces,
        "viewing": told.viewing,
        "arrows": _arrows(scene, told.messages, told.copies, told.transfers),
    }


def exchange(scene: Scene, agents: tuple[int, ...], time: float, beacons: bool = False) -> dict[str, object]:
    """Return the messages and transfers nearest to a moment: among some agents, or between one and anybody."""
    if not 0 < len(agents) <= _MOST_LANES:
        raise InputError(f"a diagram has 1 to {_MOST_LANES} agents, as in 3,7,12.")
    for agent in agents:
        scene.outline.check_agent(agent)
    require_messages(scene, Limits(agents=agents))
    store, alone = scene.store, len(agents) == 1
    senders = [Between()] if alone else [ids_of(agent) for agent in set(agents)]
    heard = pa.concat_tables([store.select("copies", receiver=agents, id=ids) for ids in senders])
    settled = np.sort(heard["settled"].fill_null(np.inf).to_numpy())
    copies, messages = records_of(Copy, _nearest(heard, "settled", time, _CANDIDATES)), []
    # Beyond the copies that were looked at, a diagram would show what an agent sent but not what it got.
    here = int(settled.searchsorted(time, "right"))
    low = float(settled[here - _CANDIDATES]) if here > _CANDIDATES else 0.0
    high = float(settled[here + _CANDIDATES :].min(initial=np.inf)) - scene.outline.usual_flight_s
    if copies:
        times = [scene.outline.duration_s if copy.settled is None else copy.settled for copy in copies]
        sent_in = Between(min(times) - 2 * scene.outline.longest_flight_s, max(times))
        messages = _messages(scene, [copy.id for copy in copies], sent_in, time, beacons)
    if alone:
        own = _messages(scene, ids_of(agents[0]), Between(), time, beacons)
        copies += scene.log.copies([message for message in own if message.to is not None])
        messages += own
        moved = [store.select("transfers", id=ids_of(agents[0])), store.select("transfers", receiver=agents)]
    else:
        moved = [store.select("transfers", id=ids, receiver=agents) for ids in senders]
    transfers = records_of(Transfer, _nearest(pa.concat_tables(moved), "time", time, _ARROWS))
    arrows = [arrow for arrow in _arrows(scene, messages, copies, transfers) if low <= arrow.time <= high]
    here = sum(arrow.time <= time for arrow in arrows)
    first = max(0, min(here - _ARROWS // 2, len(arrows) - _ARROWS))
    earlier = arrows[first].time if first else low
    later = arrows[first + _ARROWS].time if first + _ARROWS < len(arrows) else min(high, scene.reached_s)
    return {"arrows": arrows[first : first + _ARROWS], "earlier": earlier, "later": later}


def message_causes(scene: Scene, id: int) -> dict[str, object]:
    """Return a message with its fates, and the inputs that led to it."""
    require_messages(scene, Limits())
    message = scene.log.message(id)
    fates = [{"receiver": copy.receiver, "fate": copy.fate} for copy in scene.log.copies([message])]
    about = {"name": message.kind, "time": message.time, "sender": message.sender, "to": message.to}
    about |= {"bytes": message.bytes, "channel": message.channel, "fields": showable(message.fields), "fates": fates}
    return {"message": about, **_chain(scene, scene.log.causes(message))}


def input_causes(scene: Scene, agent: int, event: int) -> dict[str, object]:
    """Return an input, and those that led to it."""
    require_messages(scene, Limits())
    return _chain(scene, decisions(scene.log, scene.log.input(agent, event)))


def root(scene: Scene, agent: int, event: int) -> dict[str, object]:
    """Return the end of an input's chain, and how many inputs come before that."""
    require_messages(scene, Limits())
    found, steps = root_of(scene.log, scene.log.input(agent, event))
    return {"skipped": steps, **_chain(scene, [found])}


def transfer_causes(scene: Scene, id: int) -> dict[str, object]:
    """Return the inputs that led to a transfer."""
    require_messages(scene, Limits())
    if not (order := scene.store.first("orders", id=id, kind=("Transfer", "PieceTransfer"))):
        raise InputError(f"this recording has no transfer {id}.")
    return input_causes(scene, agent_of(id), order["cause"])


def _chain(scene: Scene, causes: Iterable[Input]) -> dict[str, object]:
    inputs = list(islice(causes, _HOPS + 1))
    further = inputs[_HOPS:] and {"agent": inputs[_HOPS].agent, "event": inputs[_HOPS].event}
    return {"hops": [_hop(scene, given) for given in inputs[:_HOPS]], "further": further or None}


def _hop(scene: Scene, given: Input) -> dict[str, object]:
    now = Between(given.time, given.time)
    changes = scene.store.rows(Change, "changes", agent=given.agent, event=given.event, time=now)
    records = scene.log.records(agent=given.agent, event=given.event, time=now)
    return {
        "time": given.time,
        "agent": given.agent,
        "event": given.event,
        "kind": given.kind,
        "name": given.name,
        "other": given.other,
        "text": input_text(given),
        "effects": [*map(change_text, changes[:4]), *map(record_text, records[-4:])],
    }


def _nearest(rows: pa.Table, column: str, time: float, count: int) -> pa.Table:
    """Return some rows on either side of a moment."""
    rows = rows.sort_by(column)
    here = int(np.searchsorted(rows[column].fill_null(np.inf).to_numpy(), time, "right"))
    return rows[max(0, here - count) : here + count]


def _messages(scene: Scene, ids: Condition, sent_in: Between, time: float, beacons: bool) -> list[Sent]:
    """Return those of some messages that are nearest to a moment. Only their fields are read."""
    sends = scene.store.gather("sends", ("id", "time"), id=ids, time=sent_in, path=Other(() if beacons else ADVERTS))
    sends = _nearest(sends, "time", time, _ARROWS)
    times = sends["time"].to_pylist()
    return scene.log.messages(id=sends["id"].to_pylist(), time=Between(times[0], times[-1])) if times else []


def _arrows(
    scene: Scene, messages: Iterable[Sent], copies: Sequence[Copy], transfers: Iterable[Transfer]
) -> list[Arrow]:
    arrows = []
    for message in messages:
        text = call_text(message.kind, message.fields)
        ends: list[tuple[int | None, str]] = [(copy.receiver, copy.fate) for copy in copies if copy.id == message.id]
        for receiver, fate in ends or [(message.to, "broadcast" if message.to is None else "in_flight")]:
            arrows.append(
                Arrow("message", message.time, message.sender, receiver, message.kind, text, fate, message.id)
            )
    for moved in transfers:
        fate = scene.transfer_fate(moved.receiver, moved.end, moved.size, moved.delivered)
        text = f"{moved.delivered:,} of {moved.size:,} bytes of file {moved.file}, as a {moved.purpose}"
        arrows.append(
            Arrow("transfer", moved.time, moved.sender, moved.receiver, f"file {moved.file}", text, fate, moved.id)
        )
    return sorted(arrows, key=lambda arrow: (arrow.time, arrow.id))
