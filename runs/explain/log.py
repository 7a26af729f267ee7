"""Questions about what a run folder recorded. None of them loads a whole log, or runs any code from the run."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from d2demu.runs.explain.facts import (
    CACHE_CHANGES,
    Change,
    Copy,
    Entry,
    Input,
    Record,
    Request,
    Sent,
    State,
    Step,
    Transfer,
    leaves_part,
)
from d2demu.runs.explain.outline import outline_of
from d2demu.runs.explain.store import Between, Condition, Store, ids_of, records_of
from d2demu.runs.record.filtering import PRESENCE
from d2demu.runs.record.result import Result
from d2demu.runs.record.shapes import named
from d2demu.world.errors import InputError
from d2demu.world.ids import agent_of, pack_id
from d2demu.world.units import MICROS

Effect = TypeVar("Effect", Change, Step, Record)
_SENT_COLUMNS = ("id", "time", "cause", "kind", "path", "channel", "bytes", "to", "fields")
_SLACK_S = 2 / MICROS


class Log:
    """What one folder holds. `Inquiry.log` gives one that is sure to hold everything.

    A run that is still going is seen as it was when each table was first used; open a new log to see more.
    Any method raises `InputError` if a table that it reads is damaged.
    """

    def __init__(self, result: Result) -> None:
        self.result = result
        self.outline = outline_of(result)
        self.store = Store(result.folder, self.outline.rows)

    def reached(self) -> float:
        """Return the time in seconds up to which the tables go."""
        if self.result.complete:
            return self.outline.duration_s
        reached = (self.store.reached(table) for table in ("events", "sends", "links", "requests", "records"))
        return min(max(reached), self.outline.duration_s)

    # One agent

    def known_until(self, agent: int) -> float:
        """Return how far the tables go for an agent, whose worker may have written more than the others."""
        own = [] if self.result.complete else self.store.gather("events", ["time"], agent=agent)["time"].to_pylist()
        return max([self.reached(), *own])

    def timeline(
        self, agent: int, start: float = 0.0, end: float = math.inf, limit: int | None = None
    ) -> tuple[Entry, ...]:
        """Return an agent's inputs from `start` to `end`, or the first `limit` of them, with what it did about each.

        Raises `InputError` if there is no such agent.
        """
        return self.entries(self.inputs(agent, Between(start, end), limit=limit))

    def inputs(self, agent: int, time: Between, event: Between | None = None, limit: int | None = None) -> list[Input]:
        """Return an agent's inputs in a window, in order.

        Raises `InputError` if there is no such agent.
        """
        self.outline.check_agent(agent)
        event = event or Between(1)
        events = self.store.select("events", agent=agent, time=time, event=event)[:limit].to_pylist()
        arrived = self.store.select("copies", receiver=agent, settled=time, event=event).sort_by("event")[:limit]
        copies = records_of(Copy, arrived)
        sent_in = Between(time.low - self.outline.longest_flight_s - _SLACK_S, time.high)
        sent = {message.id: message for message in self.messages(id=[copy.id for copy in copies], time=sent_in)}
        found = [*map(_input_of, events), *(_arrival(copy, sent.get(copy.id)) for copy in copies)]
        return sorted(found, key=lambda entry: entry.event)[:limit]

    def entries(self, inputs: Sequence[Input]) -> tuple[Entry, ...]:
        """Return what one agent did about each of some of its inputs, which are in order."""
        if not inputs:
            return ()
        agent, time, events = inputs[0].agent, Between(inputs[0].time, inputs[-1].time), [i.event for i in inputs]
        sent, fates = defaultdict(list), defaultdict(list)
        messages = self.messages(id=ids_of(agent), time=time, cause=events)
        for message in messages:
            sent[message.cause].append(message)
        for copy in self.copies([message for message in messages if message.to is not None]):
            fates[copy.id].append(copy)
        if self.outline.faults:
            for copy in self.copies([message for message in messages if message.to is None]):
                if copy.fate in ("fault", "partition"):
                    fates[copy.id].append(copy)
        changes = _by_event(self.store.rows(Change, "changes", agent=agent, time=time, event=events))
        steps = _by_event(self.store.rows(Step, "steps", agent=agent, time=time, event=events))
        records = _by_event(self.records(agent=agent, time=time, event=events))
        return tuple(
            Entry(
                given,
                tuple(sent[given.event]),
                tuple(copy for message in sent[given.event] for copy in fates[message.id]),
                *(tuple(effects[given.event]) for effects in (changes, steps, records)),  # type: ignore[arg-type]
            )
            for given in inputs
        )

    def state(self, agent: int, time: float) -> State:
        """Return an agent's cache, role and believed peers at a moment, beside the devices really in range.

        A moment beyond the recording gives the last state that it has, under that state's own time.
        Raises `InputError` if there is no such agent.
        """
        time = min(time, self.known_until(agent))
        group, until = self.outline.group_of(agent), Between(high=time)
        role, present, station = group.role, False, None
        cache: dict[int, Change] = {}
        partial: dict[int, bool] = {}
        peers: set[int] = set()
        for change in self.store.rows(Change, "changes", agent=agent, time=until):
            if change.change in CACHE_CHANGES:
                partial[change.subject] = leaves_part(change.change, change.detail)
            match change.change:
                case "put":
                    cache[change.subject] = change
                case "evict":
                    cache.pop(change.subject, None)
                case "found":
                    peers.add(change.subject)
                case "lost":
                    peers.discard(change.subject)
                case "role":
                    role = change.detail
        for row in self.store.select("events", agent=agent, time=until, kind=[*PRESENCE, "StationChanged"]).to_pylist():
            present = PRESENCE.get(row["kind"], present)
            station = int(row["detail"]) if row["detail"] else None
        near = _standing(self.link_changes(agent, until), ["a", "b"], "up", True)
        others = sorted({*near["a"].to_pylist(), *near["b"].to_pylist()} - {agent})
        held, parts = tuple(cache.values()), tuple(filter(partial.get, cache))
        return State(time, agent, group.name, role, present, station, held, tuple(sorted(peers)), tuple(others), parts)

    def link_changes(self, agent: int, time: Between) -> pa.Table:
        """Return the rows of the table `links` for one agent, each pair's in order."""
        lower = self.store.select("links", a=Between(high=agent), b=agent, time=time)
        return pa.concat_tables([lower, self.store.select("links", a=agent, time=time)])

    # One moment

    def holders(self, file: int, time: float) -> tuple[int, ...]:
        """Return the agents that hold a file or any piece of it at a moment, present or not.

        Raises `InputError` if there is no such file.
        """
        self.outline.check_file(file)
        changes = self.store.select("changes", subject=file, change=("put", "evict"), time=Between(high=time))
        return tuple(_standing(changes, ["agent"], "change", "put")["agent"].to_pylist())

    def links(self, time: float) -> list[tuple[int, int]]:
        """Return the D2D links that are up at a moment, the lower id first."""
        up = _standing(self.store.gather("links", ("a", "b", "up"), time=Between(high=time)), ["a", "b"], "up", True)
        return list(zip(up["a"].to_pylist(), up["b"].to_pylist(), strict=True))

    def roles(self, time: float) -> list[str]:
        """Return each agent's role at a moment, by id."""
        roles = [group.role for group in self.outline.groups for _ in group.agents]
        for change in self.store.rows(Change, "changes", change="role", time=Between(high=time)):
            roles[change.agent] = change.detail
        return roles

    def transfers(self, time: float) -> list[Transfer]:
        """Return the transfers that are on the air at a moment."""
        found = self.store.rows(Transfer, "transfers", time=Between(high=time), end=Between(time))
        return [transfer for transfer in found if transfer.end > time]

    # Messages, records and requests

    def message(self, message_id: int) -> Sent:
        """Return a message by its id. Raises `InputError` if the recording lacks it."""
        found = self.messages(id=message_id) if 0 <= message_id < 1 << 63 else []
        if not found:
            raise InputError(f"this recording has no message {message_id}.")
        return found[0]

    def messages(self, **where: Condition) -> list[Sent]:
        """Return the messages that meet conditions on the columns of the table `sends`, with their fields named."""
        shapes, table = self.outline.shapes, self.store.select("sends", **where)
        columns = (table[name].to_pylist() for name in _SENT_COLUMNS)
        return [
            Sent(
                key,
                time,
                agent_of(key),
                cause,
                kind,
                path,
                via,
                size,
                None if to < 0 else to,
                decode_fields(body, shapes.get(path)),
            )
            for key, time, cause, kind, path, via, size, to, body in zip(*columns, strict=True)
        ]

    def copies(self, messages: Collection[Sent]) -> list[Copy]:
        """Return the fate of each copy of some messages."""
        if not messages:
            return []
        latest = max(message.time for message in messages) + self.outline.longest_flight_s + _SLACK_S
        settled = Between(min(m.time for m in messages), latest if latest < self.outline.duration_s else math.inf)
        receivers = [message.to for message in messages if message.to is not None]
        receiver = receivers if len(receivers) == len(messages) else Between()
        return self.store.rows(Copy, "copies", id=[m.id for m in messages], settled=settled, receiver=receiver)

    def records(self, **where: Condition) -> list[Record]:
        """Return the records that meet conditions on `time`, `agent`, `event` and `name`."""
        rows = self.store.select("records", **where).to_pylist()
        return [Record(**row | {"fields": decode_fields(row["fields"], None)}) for row in rows]

    def request(self, request_id: int) -> Request:
        """Return a request by its id. Raises `InputError` if there is none."""
        agent = self.outline.requester(request_id)
        made = self.store.rows(Request, "requests", agent=agent)
        for request in made:
            if request.id == request_id:
                return request
        have = f"only {len(made)}, with ids from {made[0].id} to {max(r.id for r in made)}" if made else "none"
        raise InputError(
            f"there is no request {request_id}: it would be one of agent {agent}, which made {have}. "
            "The ids are in the `id` column of requests()."
        )

    # Causes

    def input(self, agent: int, event: int, time: Between | None = None) -> Input:
        """Return an agent's input by its number, or raise `InputError`. Giving the time makes it faster."""
        self.outline.check_agent(agent)
        time = time or Between()
        if row := self.store.first("events", agent=agent, event=event, time=time):
            return _input_of(row)
        if event > 0 and (row := self.store.first("copies", receiver=agent, event=event, settled=time)):
            sent_in = Between(row["settled"] - self.outline.longest_flight_s - _SLACK_S, row["settled"])
            return _arrival(Copy(**row), next(iter(self.messages(id=row["id"], time=sent_in)), None))
        raise InputError(f"this recording has no input {event} of agent {agent}.{self._why_partial()}")

    def cause(self, effect: Input | Sent | Copy | Change | Record | Step) -> Input | None:
        """Return the input that led to something, or `None` if the world did it.

        Raises `InputError` if the recording lacks that input.
        """
        if isinstance(effect, Copy):
            effect = self.message(effect.id)
        if isinstance(effect, Sent):
            return self.input(effect.sender, effect.cause, Between(effect.time, effect.time))
        if not isinstance(effect, Input):
            return self.input(effect.agent, effect.event, Between(effect.time, effect.time))
        if effect.kind == "world":
            return None
        if effect.message:
            return self.cause(effect.message)
        before = Between(high=effect.time)
        if effect.armed_in is not None:
            return self.input(effect.agent, effect.armed_in, before)
        if effect.transfer and (order := self.store.first("orders", id=effect.transfer, time=before)):
            return self.input(agent_of(effect.transfer), order["cause"], Between(order["time"], order["time"]))
        raise InputError(f"the cause of input {effect.event} of agent {effect.agent} is missing.{self._why_partial()}")

    def causes(self, effect: Input | Sent | Copy | Change | Record | Step) -> Iterator[Input]:
        """Yield the inputs that led to something, the latest first. The last is a start or a world event.

        Raises `InputError` if the recording lacks one of them.
        """
        seen = set()
        while cause := self.cause(effect):
            if (cause.agent, cause.event) in seen:
                raise InputError(f"{self.result.folder} is damaged: an input of agent {cause.agent} causes itself.")
            seen.add((cause.agent, cause.event))
            yield (effect := cause)

    def _why_partial(self) -> str:
        return "" if self.result.complete else " The run did not finish, so its last rows may be missing."


def _input_of(row: dict[str, Any]) -> Input:
    head, timer = (row["time"], row["agent"], row["event"]), row["kind"] == "timer"
    if timer:
        return Input(*head, "timer", row["detail"], None, armed_in=row["cause"])
    other = None if row["other"] in (-1, row["agent"]) else row["other"]
    kind: Literal["transfer", "world"] = "transfer" if row["order"] else "world"
    return Input(*head, kind, row["kind"], other, row["detail"], transfer=row["order"] or None)


def _arrival(copy: Copy, message: Sent | None) -> Input:
    name, detail = message.kind if message else "message", "duplicate" if copy.copy else ""
    return Input(copy.settled or 0.0, copy.receiver, copy.event, "message", name, agent_of(copy.id), detail, message)


def decode_fields(body: bytes, shape: dict[str, Any] | None) -> dict[str, object]:
    """Return the fields of a message or a record."""
    try:
        value = named(msgspec.msgpack.decode(body), shape)
    except (msgspec.DecodeError, TypeError, RecursionError) as error:
        raise InputError(f"the recording is damaged: a message or record cannot be read: {error}") from None
    return value if isinstance(value, dict) else {"values": value}


def _by_event(effects: Iterable[Effect]) -> defaultdict[int, list[Effect]]:
    grouped = defaultdict(list)
    for effect in effects:
        grouped[effect.event].append(effect)
    return grouped


def _standing(changes: pa.Table, keys: list[str], column: str, value: object) -> pa.Table:
    """Return each key's last change, in key order, if it set `column` to `value`. Each key's rows are in order."""
    if not len(changes):
        return changes
    joined = reduce(pack_id, (changes[key].to_numpy() for key in keys))
    _, from_end = np.unique(np.asarray(joined)[::-1], return_index=True)
    last = changes.take(len(changes) - 1 - from_end)
    return last.filter(last[column].to_numpy() == value)
