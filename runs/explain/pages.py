"""Answers laid out as lines of plain text."""

from collections.abc import Iterator, Mapping, Sequence

from d2demu.runs.explain.facts import Entry, State, files_text
from d2demu.runs.explain.holding import Fold, Holding, holding_text
from d2demu.runs.explain.misses import REASONS, Misses, Reason, totals_text
from d2demu.runs.explain.outline import Outline
from d2demu.runs.explain.story import Story
from d2demu.runs.explain.wording import agents_text, at, change_text, effects_text, input_text, is_routine, record_text

_INDENT = " " * 16


def story_page(story: Story) -> Iterator[str]:
    yield f"Request {story.request.id}. {story.summary}"
    yield ""
    yield from (_timed(line.time, line.text) for line in story.lines)
    if story.miss:
        yield ""
        yield f"Miss: {REASONS[story.miss.reason]}. {story.miss.evidence}"


def misses_page(misses: Misses, examples: Mapping[Reason, int]) -> Iterator[str]:
    count = len(misses.misses)
    yield totals_text(misses)
    if count:
        yield ""
        yield f"{'Reason':32}{'Misses':>9}{'Share':>8}  Example"
    for reason, number in sorted(misses.by_reason.items(), key=lambda entry: -entry[1]):
        if number:
            yield f"{REASONS[reason]:32}{number:>9,}{number / count:>8.1%}  --request {examples[reason]}"


def timeline_page(entries: Sequence[Entry], state: State, outline: Outline) -> Iterator[str]:
    shown = [entry for entry in entries if not is_routine(entry)]
    hidden = f", of which {len(entries) - len(shown):,} are beacons that only --json lists" * (
        len(shown) < len(entries)
    )
    yield f"Agent {state.agent}, of the group {state.group}: {len(entries):,} inputs{hidden}."
    yield ""
    for entry in shown:
        yield _timed(entry.input.time, input_text(entry.input))
        yield from (f"{_INDENT}  {effect}" for effect in effects_text(entry, outline))
    yield ""
    cell = "" if state.station is None else f", in the cell of station {state.station}"
    yield f"At {at(state.time)} its role is {state.role}, and it is {'present' if state.present else 'away'}{cell}."
    yield f"  Cache: {', '.join(files_text(state)) or 'empty'}"
    yield f"  Believed peers: {agents_text(state.peers)}"
    yield f"  Really in range: {agents_text(state.in_range)}"


def holding_page(holding: Holding, until: float | None = None) -> Iterator[str]:
    """`until` is the moment of the answer, if that is before the end of the run."""
    yield f"{holding_text(holding)}{'' if until is None else f', as of {at(until)}'}."
    if not holding.history:
        return
    yield ""
    yield from (_timed(change.time, change_text(change)) for change in holding.history)
    yield ""
    yield "What led to the last change, the latest first:"
    for hop in holding.chain:
        if isinstance(hop, Fold):
            what = f"of {', '.join(hop.pattern)}" if hop.pattern else "inputs"
            yield f"{_INDENT}… {hop.hops:,} more {what}, back to {at(hop.start)} …"
            continue
        yield _timed(hop.input.time, f"agent {hop.input.agent}: {input_text(hop.input)}")
        yield from (f"{_INDENT}  {record_text(record)}" for record in hop.records)
        yield from (f"{_INDENT}  before that, at {at(other.time)}, {input_text(other)}" for other in hop.heard[::-1])
        if hop.heard_earlier:
            yield f"{_INDENT}  and {hop.heard_earlier:,} messages before those"


def _timed(time: float, text: str) -> str:
    return f"{time:12.3f} s  {text}"
