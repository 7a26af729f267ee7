"""A failure told in a few lines, and drawn as a sequence diagram."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from d2demu.agents import Protocol
from d2demu.runs.check.drawing import BACKGROUND
from d2demu.runs.check.transcript import clip, record_text, rows, sends
from d2demu.runs.check.trial import Trial, Verdict
from d2demu.runs.engine.engine import Engine
from d2demu.world.faults import MESSAGE_FAULTS, Fault
from d2demu.world.units import MICROS

_MOST_STRUCK, _AROUND, _ENDING, _MOST_CULPRITS = 6, 2, 6, 3
_LANES, _LANE_WIDTH = 6, 18
_FATES = {
    "fault": "DROPPED by a fault",
    "partition": "DROPPED by the partition",
    "lost": "lost to radio.loss",
    "no_link": "there is no link",
    "not_running": "the receiver is down",
    "in_flight": "it never arrives",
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


def seconds(time_us: int) -> str:
    return f"{time_us / MICROS:.6f}".rstrip("0").rstrip(".")


def describe(fault: Fault) -> str:
    """Return a fault as a phrase."""
    agents = fault.agents or ()
    who = f"agent{'s' * (len(agents) > 1)} {', '.join(map(str, agents))}"
    start, end = seconds(fault.start_us), "the end" if fault.end is None else f"{seconds(fault.end_us)} s"
    when = f"at {start} s" if fault.end_us == fault.start_us + 1 else f"from {start} s to {end}"
    over = f" over {fault.channel}" if fault.channel else ""
    if fault.kind not in MESSAGE_FAULTS:
        return f"crash {who} {when}" if fault.kind == "crash" else f"partition {who} from the rest{over}, {when}"
    where = f" to or from {who}" if agents else ""
    if fault.link:
        where = (" from agent {} to agent {}" if fault.one_way else " between agents {} and {}").format(*fault.link)
    later = "" if fault.by is None else f", {fault.by:g} s later"
    chance = "" if fault.probability is None else f", with probability {fault.probability:g}"
    return f"{fault.kind} {fault.message or 'every message'}{where}{over} {when}{later}{chance}"


def tell(trial: Trial, verdict: Verdict) -> tuple[list[str], list[str]]:
    """Return the story and the diagram of a trial that recorded everything, and has just failed."""
    engine, culprits = trial.engine, trial.culprits()
    culprits = culprits if len(culprits) <= _MOST_CULPRITS else []
    entries = sorted(
        (
            entry
            for entry in (*_outages(engine), *_copies(engine), *_records(engine))
            if entry.time_us <= verdict.time_us
        ),
        key=lambda entry: entry[:2],
    )
    focus = {node.id for node in culprits} or ({verdict.agent} if verdict.agent >= 0 else set())
    chosen = _choose(entries, focus)
    ending = [f"{seconds(verdict.time_us):>10} s  {verdict.name} is false" + " at the end" * (verdict.mode != "always")]
    ending += [f"{'':14}agent {node.id}: {clip(_state(node), 200)}" for node in culprits]
    story = [f"{'...':>12}" if entry is None else f"{seconds(entry.time_us):>10} s  {entry.text}" for entry in chosen]
    return story + ending, _diagram(chosen, focus)


def _state(node: Protocol) -> str:
    own = {name: value for name, value in vars(node).items() if name[0] != "_" and not hasattr(Protocol, name)}
    shown = {
        name: sorted(v, key=repr) if isinstance(v, set) else v
        for name, v in own.items()
        if name not in ("id", "params")
    }
    return ", ".join(f"{name}={value!r}" for name, value in shown.items())


def _outages(engine: Engine) -> Iterator[Entry]:
    for fault in engine.resolved.scenario.faults:
        agents = fault.agents or ()
        if fault.kind == "crash":
            for agent in agents:
                yield Entry(fault.start_us, 0, (agent,), f"agent {agent} CRASHES", "CRASH", struck=True)
                yield Entry(fault.end_us, 0, (agent,), f"agent {agent} restarts", "restart", struck=True)
        elif fault.kind == "partition":
            text = clip(f"a PARTITION cuts off {', '.join(map(str, agents))}")
            yield Entry(fault.start_us, 0, agents[:1], text, "CUT OFF", struck=True)
            yield Entry(fault.end_us, 0, agents[:1], "the partition heals", "healed", struck=True)


def _copies(engine: Engine) -> Iterator[Entry]:
    sent, latency_us = sends([engine]), engine.resolved.latency_us
    for row in rows([engine], "copies"):
        send, fate = sent[row["id"]], row["fate"]
        ends, message = (send.sender, row["receiver"]), clip(send.text, 60)
        if fate != "delivered":
            struck = fate in ("fault", "partition")
            text = f"agent {ends[0]} sends {message} to agent {ends[1]}: {_FATES.get(fate, fate)}"
            entry = Entry(send.time_us, 2, ends, text, send.kind, "X", struck)
        else:
            late_us = row["settled"] - send.time_us - latency_us
            remark = ": a DUPLICATE" if row["copy"] else f": DELAYED by {seconds(late_us)} s" if late_us else ""
            text = f"agent {ends[1]} gets {message} from agent {ends[0]}{remark}"
            label = send.kind + (" again" if row["copy"] else " late" if late_us else "")
            entry = Entry(row["settled"], 1, ends, text, label, ">", bool(remark))
        if entry.struck or send.kind not in BACKGROUND:
            yield entry


def _records(engine: Engine) -> Iterator[Entry]:
    for row in rows([engine], "records"):
        yield Entry(row["time"], 2, (row["agent"],), clip(f"agent {row['agent']} {record_text(row)}"), row["name"])


def _choose(entries: Sequence[Entry], focus: set[int]) -> list[Entry | None]:
    """Keep what faults struck, a little around each, and the last that the culprits saw. `None` marks a gap."""
    struck = [place for place, entry in enumerate(entries) if entry.struck]
    if len(struck) > _MOST_STRUCK:
        struck = [*struck[: _MOST_STRUCK // 2], *struck[-_MOST_STRUCK // 2 :]]
    kept = set(struck)
    for place in struck:
        involved = set(entries[place].agents)
        near = [other for other, entry in enumerate(entries) if not involved.isdisjoint(entry.agents)]
        kept.update(near[max(0, near.index(place) - _AROUND) : near.index(place) + _AROUND + 1])
    last = [place for place, entry in enumerate(entries) if not focus or not focus.isdisjoint(entry.agents)]
    kept.update(last[-_ENDING:])
    chosen: list[Entry | None] = []
    for before, place in pairwise([-1, *sorted(kept)]):
        chosen += [entries[place]] if place == before + 1 else [None, entries[place]]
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
