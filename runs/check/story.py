"""A failure told in a few lines, and drawn as a sequence diagram."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from d2demu.agents import Protocol
from d2demu.runs.check.drawing import BACKGROUND
from d2demu.runs.check.histories import records_of, turning_point
from d2demu.runs.check.transcript import Send, clip, input_text, record_text, rows, sends
from d2demu.runs.check.trial import Trial, Verdict
from d2demu.runs.engine.engine import Engine
from d2demu.runs.engine.state_changes import STATE, attributes, text_of
from d2demu.world.faults import MESSAGE_FAULTS, Fault, hits
from d2demu.world.units import MICROS, to_micros

_MOST_STRUCK, _AROUND, _ENDING, _MOST_CULPRITS = 6, 2, 6, 3
_MOST_OUTAGES, _MOST_RARE, _RARE = 24, 12, 5
_LANES, _LANE_WIDTH = 6, 18
_NAMES = re.compile(r"(\w+)\S* = ")
_States: TypeAlias = dict[tuple[int, int], str]
"""What changed, by agent and input."""
_FATES = {
    "fault": "DROPPED by a fault",
    "partition": "DROPPED by the partition",
    "lost": "lost to radio.loss",
    "no_link": "there is no link",
    "not_running": "the receiver is down",
    "in_flight": "it is still in flight at the end",
}


class Entry(NamedTuple):
    """One line of a story: a copy of a message, or something that happens at `agents[0]`."""

    time_us: int
    order: int
    """Within an instant: faults, then arrivals, then what agents do."""
    agents: tuple[int, ...]
    text: str
    label: str
    head: str = ""
    """An arrow's tip. Other entries have none."""
    struck: bool = False
    state: str = ""
    """What it changed at the last of `agents`."""


@dataclass(frozen=True)
class StoryStep:
    """One step of a story, as data."""

    time: float
    kind: str
    """One of "message", "lost" for one that does not arrive, "fault" for the start or end of one, or "local"."""
    agents: tuple[int, ...]
    """A message's sender and receiver, or the one agent at which it happens."""
    text: str
    label: str
    """The short form, for a diagram."""
    struck: bool
    """Whether it is a fault's doing."""
    state: str
    """What it changed at the last of `agents`."""
    after_gap: bool
    """Whether steps before it are left out."""


class Story(NamedTuple):
    lines: tuple[str, ...]
    diagram: tuple[str, ...]
    steps: tuple[StoryStep, ...]
    agents: tuple[int, ...]


def seconds(time_us: int) -> str:
    return f"{time_us / MICROS:.6f}".rstrip("0").rstrip(".")


def describe(fault: Fault) -> str:
    """Return a fault as a phrase."""
    agents = fault.agents or ()
    who = f"agent{'s' * (len(agents) > 1)} {', '.join(map(str, agents))}"
    start, end = seconds(fault.start_us), "the end" if fault.end is None else f"{seconds(fault.end_us)} s"
    when = f"at {start} s" if fault.end_us == fault.start_us + 1 else f"from {start} s to {end}"
    over = f" over {fault.channel}" if fault.channel else ""
    if fault.kind in ("crash", "pause"):
        return f"{fault.kind} {who} {when}"
    if fault.kind == "drift":
        return f"run the clock of {who} at {fault.rate:g} times the true rate {when}"
    if fault.kind == "partition":
        return f"partition {who} from the rest{over}{', outwards only' * bool(fault.one_way)}, {when}"
    where = f" to or from {who}" if agents else ""
    if fault.link:
        where = (" from agent {} to agent {}" if fault.one_way else " between agents {} and {}").format(*fault.link)
    later = "" if fault.by is None else f", {fault.by:g} s later"
    chance = "" if fault.probability is None else f", with probability {fault.probability:g}"
    what = fault.message or ("every message" if fault.kind in MESSAGE_FAULTS else "every transfer")
    return f"{fault.kind} {what}{where}{over} {when}{later}{chance}"


def tell(trial: Trial, verdict: Verdict) -> Story:
    """Return the story of a trial that recorded everything, and has just failed."""
    engine, culprits = trial.engine, trial.culprits()
    faults = engine.resolved.scenario.faults
    culprits = culprits if len(culprits) <= _MOST_CULPRITS else []
    focus = {node.id for node in culprits} or ({verdict.agent} if verdict.agent >= 0 else set())
    ending = [f"{seconds(verdict.time_us):>10} s  {verdict.name} is false" + " at the end" * (verdict.mode != "always")]
    ending += [f"{'':14}agent {node.id}: {clip(_state(node), 200)}" for node in culprits]
    climax_us = until_us = verdict.time_us
    if verdict.mode == "history" and trial.broken and (record := turning_point(trial.broken, records_of(engine))):
        focus, climax_us = {record.agent}, to_micros(record.time)
        until_us = max([climax_us, *(fault.start_us for fault in faults)])
        fields = ", ".join(f"{name}={value!r}" for name, value in record.fields.items())
        last = clip(f"{record.name}({fields})")
        ending += [f"{'':14}It holds of the records before {last}, by agent {record.agent} at {seconds(climax_us)} s"]
    states = {
        (row["agent"], row["event"]): row["detail"] for row in rows([engine], "changes") if row["change"] == STATE
    }
    everything = (*_outages(faults), *_copies(engine, states), *_own_steps(engine, states), *_records(engine))
    entries = sorted((entry for entry in everything if entry.time_us <= until_us), key=lambda entry: entry[:2])
    chosen = _choose(entries, focus, climax_us, deep=len(faults) > 1)
    agents = focus or {agent for fault in faults for agent in fault.link or fault.agents or ()}
    lines = (*(line for entry in chosen for line in _lines(entry)), *ending)
    return Story(lines, tuple(_diagram(chosen, focus)), tuple(_as_steps(chosen)), tuple(sorted(agents)))


def _lines(entry: Entry | None) -> Iterator[str]:
    yield f"{'...':>12}" if entry is None else f"{seconds(entry.time_us):>10} s  {entry.text}"
    if entry and entry.state:
        yield f"{'':16}now {clip(entry.state, 200)}"


def _as_steps(chosen: Sequence[Entry | None]) -> Iterator[StoryStep]:
    for place, entry in enumerate(chosen):
        if entry:
            kind = {">": "message", "X": "lost"}.get(entry.head, "fault" if entry.struck else "local")
            told = entry.text, entry.label, entry.struck, entry.state
            yield StoryStep(entry.time_us / MICROS, kind, entry.agents, *told, place > 0 and chosen[place - 1] is None)


def _state(node: Protocol) -> str:
    return ", ".join(f"{name}={text_of(value)}" for name, value in attributes(node).items())


def _outages(faults: Sequence[Fault]) -> Iterator[Entry]:
    for fault in faults:
        agents = fault.agents or fault.link or ()
        who = clip(", ".join(map(str, agents)), 60)
        told: list[tuple[int, str, str, str, str]] = []
        if fault.kind == "crash":
            told = [(a, f"agent {a} CRASHES", "CRASH", "", "") for a in agents]
        elif fault.kind == "pause":
            told = [(a, f"agent {a} is PAUSED", "PAUSE", f"agent {a} goes on", "goes on") for a in agents]
        elif fault.kind == "drift":
            begins = f"the clock of {who} DRIFTS, at {fault.rate:g} times the true rate"
            told = [(agents[0], begins, "DRIFT", f"the clock of {who} stops drifting", "drift ends")]
        elif fault.kind == "cut":
            begins = f"transfers are CUT at {who or 'every agent'}"
            told = [(min(agents, default=0), begins, "CUT", "transfers work again", "cut ends")]
        elif fault.kind == "partition":
            begins = f"a PARTITION {'lets nothing out of' if fault.one_way else 'cuts off'} {who}"
            told = [(agents[0], begins, "CUT OFF", "the partition heals", "healed")]
        # A one-way partition of a single instant is told by the copies that it drops.
        for agent, begins, first, ends, last in () if fault.one_way and fault.end_us == fault.start_us + 1 else told:
            yield Entry(fault.start_us, 0, (agent,), begins, first, struck=True)
            if ends:  # A restart is told when it happens, which another crash or an absence may put off.
                yield Entry(fault.end_us, 0, (agent,), ends, last, struck=True)


def _copies(engine: Engine, states: _States) -> Iterator[Entry]:
    sent, latency_us = sends([engine]), engine.resolved.latency_us
    for row in rows([engine], "copies"):
        send, fate = sent[row["id"]], row["fate"]
        ends, message = (send.sender, row["receiver"]), clip(send.text, 60)
        if fate != "delivered":
            struck = fate in ("fault", "partition")
            what = f"broadcasts {message}, and its copy" if send.broadcast else f"sends {message}"
            text = f"agent {ends[0]} {what} to agent {ends[1]}: {_FATES.get(fate, fate)}"
            entry = Entry(send.time_us, 2, ends, text, send.kind + " in flight" * (fate == "in_flight"), "X", struck)
        else:
            late_us = row["settled"] - send.time_us - latency_us
            delayed = any(_can_delay(fault, send, ends[1], late_us) for fault in engine.resolved.scenario.faults)
            remark = f": DELAYED by {seconds(late_us)} s" if delayed else ""
            if row["copy"]:
                remark = ": a DUPLICATE"
            elif late_us and not delayed:
                remark = f", after {seconds(late_us + latency_us)} s on the channel"
            text = f"agent {ends[1]} gets {message} from agent {ends[0]}{remark}"
            label = send.kind + (" again" if row["copy"] else " late" if delayed else "")
            struck = bool(row["copy"]) or delayed
            entry = Entry(row["settled"], 1, ends, text, label, ">", struck, states.get((ends[1], row["event"]), ""))
        if entry.struck or entry.state or send.kind not in BACKGROUND:
            yield entry


def _can_delay(fault: Fault, send: Send, receiver: int, late_us: int) -> bool:
    """Return whether a fault accounts for a late copy. On a shared channel, copies are also late without any."""
    return (
        fault.kind == "delay"
        and fault.start_us <= send.time_us < fault.end_us
        and fault.message in (None, send.kind)
        and hits(fault, send.sender, receiver)
        and 0 < to_micros(fault.by or 0) <= late_us
    )


def _own_steps(engine: Engine, states: _States) -> Iterator[Entry]:
    """Yield restarts, and the timers and local events that changed something. A first start says little."""
    crashes = [fault for fault in engine.resolved.scenario.faults if fault.kind == "crash"]
    for row in rows([engine], "events"):
        time_us, agent, state = row["time"], row["agent"], states.get((row["agent"], row["event"]), "")
        if row["kind"] == "start":
            if any(crash.start_us <= time_us and agent in (crash.agents or ()) for crash in crashes):
                yield Entry(time_us, 0, (agent,), f"agent {agent} restarts", "restart", struck=True, state=state)
        elif state:
            label = row["detail"].rpartition(".")[2] if row["kind"] == "timer" else row["kind"]
            yield Entry(time_us, 1, (agent,), clip(f"agent {agent} handles {input_text(row)}"), label, state=state)


def _records(engine: Engine) -> Iterator[Entry]:
    for row in rows([engine], "records"):
        yield Entry(row["time"], 2, (row["agent"],), clip(f"agent {row['agent']} {record_text(row)}"), row["name"])


def _choose(entries: Sequence[Entry], focus: set[int], climax_us: int, *, deep: bool) -> list[Entry | None]:
    """Keep what faults struck, a little around each, and the last that the culprits saw. `None` marks a gap.

    A `deep` story, of several faults, also keeps the rare kinds of step, by which one fault leads to the next.
    """
    struck = [place for place, entry in enumerate(entries) if entry.struck]
    kept = {*[place for place in struck if not entries[place].head][-_MOST_OUTAGES:]}
    if len(struck) > _MOST_STRUCK:
        struck = [*struck[: _MOST_STRUCK // 2], *struck[-_MOST_STRUCK // 2 :]]
    around = 1 if deep else _AROUND
    for place in struck:
        involved = set(entries[place].agents)
        near = [other for other, entry in enumerate(entries) if not involved.isdisjoint(entry.agents)]
        kept.update(near[max(0, near.index(place) - around) : near.index(place) + around + 1])
    before = [place for place, entry in enumerate(entries) if entry.time_us <= climax_us]
    kept.update([place for place in before if not focus or not focus.isdisjoint(entries[place].agents)][-_ENDING:])
    if deep:
        shapes = {p: (entries[p].label, *_NAMES.findall(entries[p].state)) for p in before}
        counts = Counter(shapes.values())
        kept.update([p for p in before if entries[p].state and counts[shapes[p]] <= _RARE][-_MOST_RARE:])
    chosen: list[Entry | None] = []
    for previous, place in pairwise([-1, *sorted(kept)]):
        chosen += [entries[place]] if place == previous + 1 else [None, entries[place]]
    return chosen


def _diagram(chosen: Sequence[Entry | None], focus: set[int]) -> list[str]:
    entries = [entry for entry in chosen if entry]
    ranked = [*(a for entry in entries if entry.struck for a in entry.agents), *sorted(focus)]
    ranked += [agent for entry in reversed(entries) for agent in entry.agents]
    lanes = sorted(list(dict.fromkeys(ranked))[:_LANES])
    column = {agent: place * _LANE_WIDTH for place, agent in enumerate(lanes)}
    lines = [" " * 14 + "".join(f"agent {agent}".ljust(_LANE_WIDTH) for agent in lanes).rstrip()]
    for entry in entries:
        if all(agent in column for agent in entry.agents):
            left, right = min(map(column.__getitem__, entry.agents)), max(map(column.__getitem__, entry.agents))
            if entry.head:
                shaft = f" {clip(entry.label, right - left - 4)} ".center(right - left - 2, "-")
                rightwards = column[entry.agents[0]] == left
                mark = f"|{shaft}{entry.head}" if rightwards else f"|{entry.head.replace('>', '<')}{shaft}"
            else:
                mark = f"* {clip(entry.label, _LANE_WIDTH - 3)}"
            rails = "|".ljust(_LANE_WIDTH) * len(lanes)
            lines.append(f"{seconds(entry.time_us):>10} s  {rails[:left]}{mark}{rails[left + len(mark) :]}".rstrip())
    return lines if len(lines) > 1 else []
