"""Storing what an engine counts. A figure of one agent moves with it, and the first worker inherits the totals."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

from d2demu.agents.messages import kind_by_tag
from d2demu.runs.engine.meters import Meters
from d2demu.runs.record.ledger import Ledger, OpenRequest
from d2demu.world.ids import agent_of

# Whatever else changes in these objects as a run goes is a cache. A test compares them all after a resume.
BY_AGENT = (
    "meters.messages",
    "meters.sent_bytes",
    "meters.received_bytes",
    "meters.relayed_bytes",
    "meters._airtime_us",
    "meters._sending_since_us",
    "meters._warm_up_j",
    "senses._idle_us",
)
"""Lists and dicts, indexed by agent."""
TOTALS = (
    "medium.sent",
    "medium.in_flight",
    "medium.dropped",
    "inputs.delivered",
    "router.brokered",
    "meters._counters",
    "ledger.counters",
    "ledger.delays",
    "engine._links",
    "writer.written",
)
"""Integers and counters."""


@dataclass(frozen=True)
class SavedCounters:
    """The parts of an engine that count, by name."""

    keepers: Mapping[str, Any]

    def encode(self) -> dict[str, Any]:
        meters: Meters = self.keepers["meters"]
        ledger: Ledger = self.keepers["ledger"]
        return {
            **{path: _entries(getattr(*self._place(path))) for path in (*BY_AGENT, *TOTALS)},
            "control_bytes": [_entries(sizes) for sizes in meters.control_bytes],
            "traffic": [(kind.tag, counts) for kind, counts in meters.traffic.items()],
            "tallies": list(ledger.tallies.items()),
            "open": list(ledger.open.items()),
        }

    def restore(self, data: Mapping[str, Any], local: Callable[[int], bool], *, totals: bool) -> None:
        """Add one old worker's books. Containers are changed in place, since hot loops hold them."""
        meters: Meters = self.keepers["meters"]
        ledger: Ledger = self.keepers["ledger"]
        by_agent = [(getattr(*self._place(path)), data[path]) for path in BY_AGENT]
        for figures, entries in (*by_agent, *zip(meters.control_bytes, data["control_bytes"], strict=True)):
            for agent, figure in entries:
                if local(agent):
                    figures[agent] = figure
        ledger.open.update({request: OpenRequest(*rest) for request, rest in data["open"] if local(agent_of(request))})
        if not totals:
            return
        for path in TOTALS:
            keeper, name = self._place(path)
            if isinstance(total := getattr(keeper, name), Counter):
                total.update(dict(data[path]))
            else:
                setattr(keeper, name, total + data[path])
        for tag, counts in data["traffic"]:
            _add(meters.traffic_of(kind_by_tag(tag)), counts)
        for key, tally in data["tallies"]:
            _add(ledger.tallies.setdefault(key, [0] * len(tally)), tally)

    def _place(self, path: str) -> tuple[object, str]:
        keeper, _, name = path.partition(".")
        return self.keepers[keeper], name


def _entries(figures: Any) -> object:
    if isinstance(figures, int):
        return figures
    return list(figures.items()) if isinstance(figures, dict) else [entry for entry in enumerate(figures) if entry[1]]


def _add(counts: list[int], more: Sequence[int]) -> None:
    counts[:] = map(add, counts, more)
