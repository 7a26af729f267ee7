"""Inputs and their effects as short lines of text."""

from collections.abc import Iterable, Iterator, Mapping

from d2demu.runs.explain.facts import Change, Copy, Entry, Input, Record, Sent, Step
from d2demu.runs.explain.outline import Outline

_LONGEST_VALUE, _LONGEST_LIST = 60, 8
_FATES = {
    "lost": "lost on the air",
    "collision": "lost in a collision",
    "busy": "dropped, as the medium was too busy",
    "no_link": "there was no link",
    "not_running": "the receiver was away",
    "fault": "dropped by a fault",
    "partition": "cut off by a partition",
    "in_flight": "still in flight at the end",
}
_EVENTS = {
    "start": "starts",
    "stop": "stops, as the run ends",
    "crash": "crashes",
    "Left": "leaves the network",
    "Returned": "returns",
    "Requested": "its user asks for file {detail}",
    "LinkUp": "the link to agent {other} comes up",
    "LinkDown": "the link to agent {other} goes down",
    "SignalLost": "loses the signal of agent {other}",
    "TransferStarted": "a transfer from agent {other} starts",
    "TransferAdvanced": "a piece from agent {other} is whole",
    "TransferEnded": "a transfer with agent {other} ends",
}
_CHANGES = {
    "put": "stores file {subject}",
    "evict": "gives up file {subject}",
    "trim": "gives up part of file {subject}",
    "found": "finds peer {subject}",
    "lost": "loses peer {subject}",
    "state": "changes its state",
    "role": "takes a new role",
    "private": "stops sharing its cache",
}
_GIVING_UP = {"silent": "no answer came", "broken": "its transfer broke"}
SOURCES = {
    "self": "its own cache",
    "peer": "a peer",
    "helper": "a helper",
    "edge": "the station's cache",
    "backhaul": "the station, over the backhaul",
}


def at(time: float) -> str:
    return f"{time:.6f}".rstrip("0").rstrip(".") + " s"


def agents_text(agents: Iterable[int]) -> str:
    """Return "agent 3", "agents 3, 4" or "nobody"."""
    ids = list(agents)
    more = f" and {len(ids) - _LONGEST_LIST} more" if len(ids) > _LONGEST_LIST else ""
    return f"agent{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:_LONGEST_LIST]))}{more}" if ids else "nobody"


def call_text(name: str, fields: Mapping[str, object]) -> str:
    return f"{name}({', '.join(f'{key}={_short(value)}' for key, value in fields.items())})"


def fate_text(message: Sent, copies: Iterable[Copy], outline: Outline) -> str:
    """Return what went wrong with a message that had one receiver, in brackets, or nothing."""
    notes = []
    for copy in (copy for copy in copies if copy.id == message.id):
        if copy.fate != "delivered":
            notes.append(_FATES.get(copy.fate, copy.fate))
        elif copy.settled is not None and (copy.copy or round(copy.settled - message.time - outline.latency_s, 6)):
            how = "duplicated by a fault" if copy.copy else "delayed by a fault"
            if outline.wifi and not copy.copy and message.channel == "d2d":
                how = f"delayed by {'a fault or ' * outline.delays_by_fault}the shared medium"
            notes.append(f"{how}, arriving at {at(copy.settled)}")
    return f" [{'; '.join(notes)}]" if notes else ""


def input_text(given: Input) -> str:
    if given.kind == "message":
        what = call_text(given.name, given.message.fields) if given.message else "a message"
        return f"gets {'a duplicate of ' * bool(given.detail)}{what} from agent {given.other}"
    if given.kind == "timer":
        return f"timer {given.name}"
    if given.name == "StationChanged":
        return f"enters the cell of station {given.detail}" if given.detail else "is in no cell"
    return _EVENTS[given.name].format(other=given.other, detail=given.detail) if given.name in _EVENTS else given.name


def change_text(change: Change) -> str:
    verb = _CHANGES[change.change].format(subject=change.subject) if change.change in _CHANGES else change.change
    return f"{verb}: {change.detail}" if change.detail else verb


def giving_up_text(step: Step) -> str:
    return _GIVING_UP.get(step.detail, "it refused")


def record_text(record: Record) -> str:
    return f"records {call_text(record.name, record.fields)}"


def effects_text(entry: Entry, outline: Outline) -> Iterator[str]:
    """Yield a line for each thing that an agent did about an input."""
    yield from filter(None, (_fetch_text(step, outline) for step in entry.steps))
    yield from map(change_text, entry.changes)
    yield from map(record_text, entry.records)
    for message in entry.sent:
        what = call_text(message.kind, message.fields)
        if message.to is not None:
            yield f"sends {what} to agent {message.to}{fate_text(message, entry.copies, outline)}"
        elif dropped := sorted(copy.receiver for copy in entry.copies if copy.id == message.id):
            yield f"broadcasts {what} [dropped by a fault for {agents_text(dropped)}]"
        else:
            yield f"broadcasts {what}"


def is_routine(entry: Entry) -> bool:
    """Return whether an entry is only a beacon, sent or heard, that changed nothing."""
    beacon = entry.input.name.startswith("BeaconDiscovery.") or (entry.input.name == "Advert" and not entry.sent)
    return beacon and not (entry.changes or entry.steps or entry.records) and all(m.from_stack for m in entry.sent)


def _fetch_text(step: Step, outline: Outline) -> str:
    what = f"the {step.detail} of file {step.file}" if step.request is None else f"request {step.request}"
    if step.step == "begin":
        return f"begins {what}"
    if step.step == "give_up":
        return f"gives up on agent {step.other} for file {step.file}: {step.detail}"
    if step.step != "end":
        return ""
    if step.detail not in SOURCES:
        return f"fails to get file {step.file}"
    if outline.pieces > 1:
        return f"has the pieces of file {step.file} that it wanted, the farthest from {SOURCES[step.detail]}"
    return f"has file {step.file} from {SOURCES[step.detail]}"


def _short(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 1]}…"
