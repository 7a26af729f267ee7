"""A UE: it learns its routes, works out its own influence and scores, and spreads files."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from d2demu.agents import Requested, on
from d2demu.agents.coordination import DemandEstimate, Member, Route, hold
from d2demu.agents.protocols.shapley import formulas
from d2demu.agents.protocols.shapley.messages import (
    NO_COMMUNITY,
    Community,
    Graph,
    Overview,
    Scores,
    Seed,
    Survey,
    SurveyInBytes,
)
from d2demu.agents.protocols.shapley.node import ShapleyNode
from d2demu.agents.protocols.shapley.params import HYPERGRAPH_POLICIES, Choice
from d2demu.agents.protocols.shapley.spreading import Spreader
from d2demu.agents.protocols.shapley.tracing import Tracer

_WISHES_REPORTED = 64
Routes: TypeAlias = Mapping[int, Route]
"""A table takes ten times the memory of the packed routes, so a handler makes one and lets it go."""


@lru_cache(maxsize=64)
def printed_values(graph: Graph, share: float) -> tuple[float, ...]:
    """Return (7) for each node. Every receiver of a graph works out the same, so one process does it once."""
    place = {node: row for row, node in enumerate(graph.nodes)}
    lengths = np.full((len(place), len(place)), np.inf)
    for row, arcs in enumerate(graph.arcs):
        lengths[row, [place[node] for node, _ in arcs]] = [weight for _, weight in arcs]
    return tuple(formulas.printed_values(lengths, share).tolist())


class User(ShapleyNode, Member, stable_id="User"):
    """Sends a `Survey` once it knows its paths, and its `Scores` once the station has put the surveys together."""

    graph = hold(Tracer)
    spreader = hold(Spreader)

    def start(self) -> None:
        self.home = NO_COMMUNITY if self.community is None else self.community
        self.demand = DemandEstimate()
        super().start()

    def reset(self) -> None:
        super().reset()
        self.surveyed = False
        self.scores: dict[str, float] = {}
        """By the label of each choice."""
        self.shapley_value = 0.0
        """φ of (7′), at the first choice's radius and whatever its policy."""
        self.community_value = 0.0
        """ψ of (9′), likewise."""

    @on(Requested)
    def _count(self, request: Requested, _: int) -> None:
        self.demand.observe(request.file, self.now)
        if self.demand.outgrown:
            self.report_change()

    # From the graph to the survey

    def graph_settled(self) -> None:
        """Start finding paths, each tagged with the community of its origin."""
        self.graph.find_paths(self.home, betweenness=self._uses("betweenness"))

    def paths_found(self) -> None:
        """Trace the communities on each path if a policy needs them, and send the survey when it is whole."""
        if self._uses(*HYPERGRAPH_POLICIES):
            self.graph.trace_paths()
        self._survey()

    def paths_traced(self) -> None:
        self._survey()

    def betweenness_found(self) -> None:
        self._survey()

    def _uses(self, *policies: str, reading: str | None = None) -> bool:
        return any(choice.policy in policies and reading in (None, choice.reading) for choice in self.params.choices)

    def _mates(self, table: Routes) -> dict[int, float]:
        """Return the tie to each member of its community in reach. Where nobody has ties, each is 1."""
        mates = [origin for origin, route in table.items() if route.hops and route.tag == self.home]
        ties = self.ties
        return {mate: ties[mate] for mate in mates if mate in ties} if self.social else dict.fromkeys(mates, 1.0)

    def _influence(self, table: Routes) -> dict[int, float]:
        routes = [(table[mate].next_hop, table[mate].hops, tie) for mate, tie in self._mates(table).items()]
        return dict.fromkeys(self.graph.neighbours, 0.0) | formulas.one_hop_influence(routes)

    def _survey(self) -> None:
        tracing = self._uses(*HYPERGRAPH_POLICIES)
        counting = self._uses("betweenness") and self.graph.betweenness is None
        if self.surveyed or counting or (tracing and not self.graph.traced):
            return
        self.surveyed = True
        table, tags = self.graph.routes(), self.graph.path_tags()
        rings: dict[int, tuple[int, int]] = {}
        for route in table.values():
            everyone, mates = rings.get(route.hops, (0, 0))
            rings[route.hops] = everyone + 1, mates + (route.tag == self.home)
        paths = [(tie, tags[mate]) for mate, tie in self._mates(table).items()] if tracing else []
        survey = (SurveyInBytes if self.cache.unit == "bytes" else Survey)(
            self.home,
            self.cache.capacity,
            tuple(rings.values()),
            tuple((other, *terms) for other, terms in formulas.crossings(self.home, paths).items()),
            tuple((file, share * self.demand.observed) for file, share in self.demand.top(_WISHES_REPORTED)),
            tuple(self._influence(table).items()) if self._uses("sv", reading="printed") else (),
            tuple(self.ties.items()) if self._uses(*HYPERGRAPH_POLICIES, reading="printed") else (),
        )
        self.demand.mark()
        self.tell(self.leader, survey)

    # From the overview to the scores

    @on(Overview)
    def _score(self, overview: Overview, _: int) -> None:
        own = next(community for community in overview.communities if community.name == self.home)
        table = self.graph.routes()
        influence = self._influence(table)
        self.spreader.spread_with(self.epoch, influence, own.files)
        self.shapley_value, self.community_value = self._coverage(overview, self.params.radius, table)
        self.scores = {choice.label: self._value(choice, overview, own, table) for choice in self.params.choices}
        self.record("influence", epoch=self.epoch, neighbours=list(influence), influence=list(influence.values()))
        self.record("score", epoch=self.epoch, community=self.home, **self.scores)
        self.tell(self.leader, Scores(tuple(self.scores.values())))

    def _coverage(self, overview: Overview, share: float, table: Routes) -> tuple[float, float]:
        hops = formulas.radius_hops(share, overview.diameter) + 1
        cover = next(cover for cover in overview.covers if cover.hops == hops)
        covered = [
            (size, mates, table[user].tag)
            for user, size, mates in zip(overview.users, cover.sizes, cover.mates, strict=True)
            if user in table and table[user].hops <= hops
        ]
        return (
            formulas.coverage_value(size for size, _, _ in covered),
            formulas.coverage_value(mates for _, mates, community in covered if community == self.home),
        )

    def _value(self, choice: Choice, overview: Overview, own: Community, table: Routes) -> float:
        match choice.policy:
            case "degree":
                return len(self.graph.neighbours)
            case "betweenness":
                return self.graph.betweenness or 0.0
            case "closeness":
                return formulas.closeness([r.hops for r in table.values() if r.hops], len(self.members))
            case "random":
                return self.keyed_random("lot").random()
            case "sv" if choice.reading == "printed":
                return printed_values(overview.influence, choice.radius)[overview.users.index(self.id)]
            case "sv":
                return self._coverage(overview, choice.radius, table)[0]
        return self._offloading_power(choice, overview, own, table)

    def _offloading_power(self, choice: Choice, overview: Overview, own: Community, table: Routes) -> float:
        names = tuple(community.name for community in overview.communities)
        weights = {(u, v): w_i if choice.policy == "influence" else w_c for u, v, w_i, w_c in overview.line_graphs}
        if choice.reading == "repaired":
            standing = formulas.community_values(names, weights)[self.home]
            return formulas.offloading_power(self._coverage(overview, choice.radius, table)[1], own.size, standing)
        arcs = tuple(tuple((v, weight) for (u, v), weight in weights.items() if u == name) for name in names)
        standing = printed_values(Graph(names, arcs), choice.radius)[names.index(self.home)]
        values = printed_values(own.ties, choice.radius)
        return formulas.offloading_power(values[own.ties.nodes.index(self.id)], math.fsum(values), standing)

    @on(Seed)
    def _become_seed(self, seed: Seed, _: int) -> None:
        for wave in seed.waves:
            self.spreader.after(max(0.0, wave.start_s - self.now), self.spreader.sow, wave)
