"""The communities that a device's shortest paths cross, which are the terms of the hypergraph's line graphs.

A path is the chain of lowest-id next hops. A device asks each next hop for the rest of it, one hop count at a time.
An answer rests only on shorter paths, so no two devices wait for each other.
"""

from collections.abc import Iterable

from d2demu.agents import on
from d2demu.agents.coordination import InEpoch, Route, ShortestPaths


class Trace(InEpoch):
    """I reach these origins through you, in this many hops."""

    __stable_id__ = "d2demu.agents.protocols.shapley.trails:Trace"
    hops: int
    origins: tuple[int, ...]


class PathTags(InEpoch):
    """The tags on my path to each of those origins."""

    __stable_id__ = "d2demu.agents.protocols.shapley.trails:Trails"
    hops: int
    tags: tuple[tuple[int, ...], ...]


class Tracer(ShortestPaths, stable_id="Tracer"):
    """Learns `path_tags`: for each origin, the tags of the devices on the way there, its own included."""

    _hooks = (*ShortestPaths._hooks, "paths_traced")

    def reset(self) -> None:
        super().reset()
        self.table: dict[int, Route] = {}
        self.path_tags: dict[int, tuple[int, ...]] = {}
        self.traced = False
        self._asked: dict[tuple[int, int], list[int]] = {}
        self._questions: list[tuple[Trace, int]] = []

    def trace_paths(self) -> None:
        """Begin, once `table` holds the routes. `paths_traced` follows."""
        alike = len({route.tag for route in self.table.values()}) == 1
        for origin, route in self.table.items():
            if route.hops <= 1 or alike:
                self.path_tags[origin] = (route.tag,) * route.hops
            elif route.hops == 2 or route.next_hop in self._node.gone:
                self._extend(origin, (route.tag,))
            else:
                self._asked.setdefault((route.next_hop, route.hops), []).append(origin)
        for (peer, hops), origins in self._asked.items():
            self._node.tell(peer, Trace(hops, tuple(origins)))
        self._answer()

    def paths_traced(self) -> None:
        """Override it to act on `path_tags`."""

    def awaited(self) -> Iterable[int]:
        return [*super().awaited(), *(peer for peer, _ in self._asked)]

    def lost(self, agent: int) -> None:
        super().lost(agent)
        for key in [key for key in self._asked if key[0] == agent]:
            for origin in self._asked.pop(key):
                self._extend(origin, (self.table[origin].tag,))
        self._answer()

    @on(Trace)
    def _take_question(self, trace: Trace, peer: int) -> None:
        self._questions.append((trace, peer))
        self._answer()

    @on(PathTags)
    def _take_tags(self, reply: PathTags, peer: int) -> None:
        for origin, tags in zip(self._asked.pop((peer, reply.hops)), reply.tags, strict=True):
            self._extend(origin, tags)
        self._answer()

    def _extend(self, origin: int, rest: tuple[int, ...]) -> None:
        self.path_tags[origin] = (self.table[self.table[origin].next_hop].tag, *rest)

    def _answer(self) -> None:
        if not self.path_tags:
            return
        questions, self._questions = self._questions, []
        for trace, peer in questions:
            if all(origin in self.path_tags for origin in trace.origins):
                self._node.tell(peer, PathTags(trace.hops, tuple(self.path_tags[origin] for origin in trace.origins)))
            else:
                self._questions.append((trace, peer))
        if not self._asked and not self.traced:
            self.traced = True
            self.paths_traced()
