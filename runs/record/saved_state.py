"""How a part of an engine gives its state to a checkpoint, and gets it back on any number of workers.

1. A part that changes as the run goes has `snapshot` and `restore`, and the engine names it to its `Checkpointer`.
   Nobody else reads or writes its fields for a checkpoint. Whatever it leaves out must be a cache.
2. A snapshot is taken between two instants, and is written at once, so it may hold the part's own containers. It holds
   only numbers, text, bytes, tuples, lists and dicts. Lists within its values come back as tuples.
3. `restore` is called once, before the first instant, on a part that is otherwise new. It gets the snapshots of all the
   old workers as one, in which each field is shared out as `Snapshot` says.
4. `restore` fills a container in place if another part holds that container too.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol


class Snapshot(NamedTuple):
    """The state of one part. In the first three fields, each entry keeps its place."""

    by_agent: Sequence[Mapping[int, Any]] = ()
    """Tables by agent id. An agent's value goes to the worker that now holds it."""
    counts: Sequence[int] = ()
    """Totals of the whole run. The first worker gets their sums, and the others zeros."""
    counters: Sequence[Mapping[Any, int]] = ()
    """The same, for totals by key."""
    shared: Sequence[Any] = ()
    """Entries that every new worker gets from every old one."""


class Stateful(Protocol):
    """A part of an engine that a checkpoint holds."""

    def snapshot(self) -> Snapshot:
        """Return this part's state."""

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of the state."""


def of_agents(snapshot: Snapshot, holds: Callable[[int], bool]) -> Snapshot:
    """Return a snapshot without the values of the agents that a worker does not hold."""
    tables = [{agent: value for agent, value in table.items() if holds(agent)} for table in snapshot.by_agent]
    return snapshot._replace(by_agent=tables)


def merged(snapshots: Sequence[Snapshot], *, first: bool) -> Snapshot:
    """Return the old workers' snapshots of one part as one. Only the `first` new worker gets the totals."""
    by_agent, counts, counters, shared = zip(*snapshots, strict=True)
    return Snapshot(
        [dict(entry for table in tables for entry in table.items()) for tables in zip(*by_agent, strict=True)],
        [sum(column) if first else 0 for column in zip(*counts, strict=True)],
        [_sum(column if first else ()) for column in zip(*counters, strict=True)],
        [entry for entries in shared for entry in entries],
    )


def _sum(counters: Sequence[Mapping[Any, int]]) -> Counter[Any]:
    total: Counter[Any] = Counter()
    for counter in counters:
        total.update(counter)  # Unlike `+`, this keeps the keys whose count is 0.
    return total
