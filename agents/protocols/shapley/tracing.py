"""The communities that a device's shortest paths cross, which are the terms of the hypergraph's line graphs.

A path is the chain of lowest-id next hops. A device asks each next hop for the rest of it, one hop count at a time.
An answer rests only on shorter paths, so no two devices wait for each other.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2demu.agents import on
from d2demu.agents.coordination import InEpoch, ShortestPaths
from d2demu.world.streams import Ints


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
    """Learns, for each origin, the tags of the devices on the way there, its own included.

    Every device has a path to every other, so the tags are kept in arrays: tuples take many times the memory.
    """

    _hooks = (*ShortestPaths._hooks, "paths_traced")

    def reset(self) -> None:
        super().reset()
        self.traced = False
        self._tags: list[NDArray[Any]] = []
        """For each hop count, a row of tags for each origin of that layer."""
        self._lengths: list[NDArray[Any]] = []
        """How many tags each row has: none until it is known, and too few if the path ran through a lost device."""
        self._asked: dict[tuple[int, int], None] = {}
        """The next hop and the hop count of each question that has no answer yet."""
        self._questions: list[tuple[int, int, bytes]] = []
        """The asker, its hop count and the packed origins of each question that this device cannot yet answer."""

    def trace_paths(self) -> None:
        """Begin, once the paths are found. `paths_traced` follows."""
        layers = [self._layer(hops) for hops in range(len(self._layers))]
        every_tag = np.concatenate([layer.tags for layer in layers])
        dtype = np.min_scalar_type(-1 - int(abs(every_tag).max()))
        alike = every_tag.min() == every_tag.max()
        for hops, (origins, tags, next_hops) in enumerate(layers):
            known = hops <= 1 or alike
            self._tags.append(np.repeat(tags.astype(dtype)[:, None], hops, axis=1))
            self._lengths.append(np.full(len(origins), hops * known, np.min_scalar_type(hops)))
            for peer in () if known else dict.fromkeys(next_hops.tolist()):
                if hops == 2 or peer in self._node.gone:
                    self._extend(peer, hops)
                else:
                    self._asked[peer, hops] = None
        for peer, hops in self._asked:
            origins, _, next_hops = layers[hops]
            self._node.tell(peer, Trace(hops, tuple(origins[next_hops == peer].tolist())))
        self._answer()

    def paths_traced(self) -> None:
        """Override it to act on `path_tags`."""

    def path_tags(self) -> dict[int, list[int]]:
        """Return a new table of the tags on the path to each origin."""
        return {
            origin: tags
            for hops in range(len(self._tags))
            for origin, tags in zip(self._layer(hops).origins.tolist(), self._rows(hops, slice(None)), strict=True)
        }

    def awaited(self) -> Iterable[int]:
        return [*super().awaited(), *(peer for peer, _ in self._asked)]

    def lost(self, agent: int) -> None:
        super().lost(agent)
        for key in [key for key in self._asked if key[0] == agent]:
            del self._asked[key]
            self._extend(*key)
        self._answer()

    @on(Trace)
    def _take_question(self, trace: Trace, peer: int) -> None:
        self._questions.append((peer, trace.hops, np.array(trace.origins, np.int32).tobytes()))
        self._answer(trace.hops - 1)

    @on(PathTags)
    def _take_tags(self, reply: PathTags, peer: int) -> None:
        del self._asked[peer, reply.hops]
        self._extend(peer, reply.hops, reply.tags)
        self._answer(reply.hops)

    def _extend(self, peer: int, hops: int, rests: Sequence[Sequence[int]] | None = None) -> None:
        """Fill in the paths of this length that begin with a peer. Without `rests`, only their ends are known."""
        first, layer = self._layer(1), self._layer(hops)
        rows = np.flatnonzero(layer.next_hops == peer)
        self._tags[hops][rows, 0] = first.tags[first.origins.searchsorted(peer)]
        for row, rest in zip(rows.tolist(), layer.tags[rows, None] if rests is None else rests, strict=True):
            self._tags[hops][row, 1 : 1 + len(rest)] = rest
            self._lengths[hops][row] = 1 + len(rest)

    def _rows(self, hops: int, rows: Ints | slice) -> list[list[int]]:
        found = zip(self._tags[hops][rows].tolist(), self._lengths[hops][rows].tolist(), strict=True)
        return [tags[:length] for tags, length in found]

    def _answer(self, about: int | None = None) -> None:
        """Answer the questions that can be answered, looking only at those about one layer if no other has changed."""
        if not self._tags:
            return
        questions, self._questions = self._questions, []
        for question in questions:
            peer, hops, packed = question
            if about in (None, hops - 1):
                rows = self._layer(hops - 1).origins.searchsorted(np.frombuffer(packed, np.int32))
                if self._lengths[hops - 1][rows].all():
                    self._node.tell(peer, PathTags(hops, tuple(map(tuple, self._rows(hops - 1, rows)))))
                    continue
            self._questions.append(question)
        if not self._asked and not self.traced:
            self.traced = True
            self.paths_traced()
