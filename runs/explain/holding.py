"""Why an agent holds a file, or gave it up: the chain of inputs back from the change."""

from collections.abc import Iterator, Sequence
from itertools import islice

from msgspec import Struct

from d2demu.runs.explain.facts import CACHE_CHANGES, Change, Input, Record, Step, leaves_part
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.roots import root_of
from d2demu.runs.explain.store import Between
from d2demu.runs.explain.wording import change_text, input_text
from d2demu.runs.record import display

_LONGEST_PERIOD, _LEAST_FOLDED, _MOST_HEARD, _LOOK_BACK = 8, 4, 12, 2_000
_MOST_TOLD = 1_000


class Hop(Struct, frozen=True):
    """One input of a chain."""

    input: Input
    records: tuple[Record, ...]
    """What the agent recorded while it handled the input."""
    heard: tuple[Input, ...]
    """The latest messages of protocols that the agent got since it last stood in the chain, such as other votes."""
    heard_earlier: int
    """How many more there were among its last 2,000 inputs."""


class Fold(Struct, frozen=True):
    """A stretch of a chain that only repeats the hops before it. With no pattern, what lies beyond the first 1,000."""

    hops: int
    pattern: tuple[str, ...]
    start: float
    end: float


class Holding(Struct, frozen=True):
    """Whether an agent holds a file, and what led to that."""

    agent: int
    file: int
    holds: bool
    history: tuple[Change, ...]
    """Each time that it stored the file or gave it up."""
    chain: tuple[Hop | Fold, ...]
    """What led to the last of those, the latest first. It ends at a start or a world event."""

    def _repr_html_(self) -> str:
        changes = [(f"{change.time:.3f}", change_text(change)) for change in self.history]
        causes = [
            (f"{hop.input.time:.3f}", hop.input.agent, input_text(hop.input))
            if isinstance(hop, Hop)
            else (f"{hop.start:.3f}", "", f"{hop.hops:,} more inputs")
            for hop in self.chain
        ]
        tables = display.table(("Time (s)", "Change"), changes)
        tables += display.table(("Time (s)", "Agent", "What led to the last change"), causes)
        return display.paragraph(f"{holding_text(self)}.") + (tables if changes else "")


def holding_text(holding: Holding) -> str:
    """Return whether the agent holds the file, as a sentence without its full stop."""
    verb = "holds" if holding.holds else "gave up" if holding.history else "has never held"
    part = holding.holds and leaves_part(holding.history[-1].change, holding.history[-1].detail)
    return f"Agent {holding.agent} {verb} {'part of ' * part}file {holding.file}"


def trace_holding(log: Log, agent: int, file: int, time: float) -> Holding:
    history = log.store.rows(
        Change, "changes", agent=agent, subject=file, change=CACHE_CHANGES, time=Between(high=time)
    )
    if not history:
        return Holding(agent, file, False, (), ())
    inputs = list(islice(decisions(log, log.cause(history[-1])), _MOST_TOLD))
    chain = [part if isinstance(part, Fold) else _hop(log, inputs, part) for part in fold(inputs)]
    if inputs[-1].kind != "world":
        root, steps = root_of(log, inputs[-1])
        chain += [Fold(steps - 1, (), root.time, inputs[-1].time)] * (steps > 1) + [_hop(log, [root], 0)]
    return Holding(agent, file, history[-1].change != "evict", tuple(history), tuple(chain))


def fold(inputs: Sequence[Input]) -> Iterator[int | Fold]:
    """Yield the places of a chain that are worth showing. Of a repeating stretch, those are its first and last turn."""
    names, place = [given.name for given in inputs], 0
    while place < len(names):
        for period in range(1, _LONGEST_PERIOD + 1):
            end = place + period
            while end < len(names) and names[end] == names[end - period]:
                end += 1
            first, last = place + period, end - period
            if last - first >= max(_LEAST_FOLDED, period):
                yield from range(place, first)
                yield Fold(last - first, tuple(names[place:first]), inputs[last - 1].time, inputs[first].time)
                yield from range(last, end)
                place = end
                break
        else:
            yield place
            place += 1


def decisions(log: Log, cause: Input | None) -> Iterator[Input]:
    """Yield an input and its causes, but go from the end of a fetch straight to whatever began it.

    In between, the strict chain may run through the holder's queue, which says nothing of why the file was wanted.
    """
    seen = set()
    while cause and (cause.agent, cause.event) not in seen:
        seen.add((cause.agent, cause.event))
        yield cause
        cause = log.cause(_begun_by(log, cause) or cause)


def _begun_by(log: Log, given: Input) -> Step | None:
    if given.kind != "transfer":
        return None
    now = Between(given.time, given.time)
    for end in log.store.rows(Step, "steps", agent=given.agent, event=given.event, time=now, step="end"):
        until = Between(high=given.time)
        begin = log.store.first("steps", agent=end.agent, fetch=end.fetch, time=until, step="begin")
        if begin and begin["event"] < given.event:
            return Step(**begin)
    return None


def _hop(log: Log, inputs: Sequence[Input], place: int) -> Hop:
    given, heard = inputs[place], []
    earlier = next((other for other in inputs[place + 1 :] if other.agent == given.agent), None)
    if earlier and given.kind != "transfer" and earlier.event + 1 < given.event:
        events = Between(max(earlier.event + 1, given.event - _LOOK_BACK), given.event - 1)
        between = log.inputs(given.agent, Between(earlier.time, given.time), events)
        heard = [other for other in between if other.message and not other.message.from_stack]
    records = log.records(agent=given.agent, event=given.event, time=Between(given.time, given.time))
    return Hop(given, tuple(records), tuple(heard[-_MOST_HEARD:]), len(heard[:-_MOST_HEARD]))
