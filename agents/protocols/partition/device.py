"""A device: it tells its station what it prefers, and if it has a cache, plans and refills it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec

from d2demu.agents import Requested, Served, StationChanged, on
from d2demu.agents.coordination import Budget, Stocker
from d2demu.agents.protocols.partition.formulas import (
    NO_PREFERENCE,
    PARTS,
    CachePlan,
    Outlook,
    Preference,
    Taste,
    catalogue_categories,
    plan_caches,
)
from d2demu.agents.protocols.partition.knowledge import History, given_lists
from d2demu.agents.protocols.partition.messages import (
    NO_LISTING,
    Assign,
    CatchUp,
    Feed,
    Listing,
    Load,
    Profile,
    Profiles,
    Query,
)
from d2demu.agents.protocols.partition.params import PartitionParams
from d2demu.agents.protocols.partition.strategies import (
    Strategy,
    counted_parts,
    dwell_shares,
    mobile_strategy,
    nomadic_strategy,
)
from d2demu.world.arithmetic import add_up
from d2demu.world.units import MICROS, to_micros


@dataclass
class Draft:
    """A plan that waits for profiles."""

    strategy: Strategy
    awaited: dict[int, float]
    """By the number of its query, the weight of the neighbours in each answer that is still to come."""
    weights: dict[int, float] = field(default_factory=dict)
    dynamics: dict[int, Preference] = field(default_factory=dict)
    pool: dict[int, int] = field(default_factory=dict)


class PartitionDevice(Stocker, stable_id="PartitionDevice"):
    """A helper, a type-II UE with its private cache, or a type-I UE with none.

    Nothing is sent twice. Whatever is lost, the old cache serves until the next window.
    """

    needs_common_clock = True

    params: PartitionParams

    def start(self) -> None:
        super().start()
        if self.role != "helper" and self.params.ue_caches == "private" and self.cache.capacity:
            self.keep_private()
        self.mobile = self.position is None
        self.last_position = self.position
        self.moved_s: float | None = None
        self.history = History()
        self.lists = NO_LISTING, NO_LISTING
        self.profiled = -1
        self.feed: Feed | None = None
        self.draft: Draft | None = None
        self.statics: dict[int, Preference] = {}
        self.plan: CachePlan | None = None
        self.planned: tuple[int, int] | None = None
        """The plan's window, and who made it."""
        self.uploads = 0

    # Profiles

    @on(Requested)
    def remember(self, event: Requested, _: int) -> None:
        if self.params.preferences == "estimated":
            self.history.add([event.file])

    @on(StationChanged)
    def enter(self, event: StationChanged, _: int) -> None:
        self.record("partition_cell", station=-1 if event.station is None else event.station)
        if event.previous is not None and event.station is not None:
            self.moved_s = self.now
        missed_feeds = self.now > 0 and (event.previous is None or self.feed is None)
        if missed_feeds and event.station is not None and self.cache.capacity:
            self.send(event.station, CatchUp(self.feed.window if self.feed else -1))

    @on(Load)
    def report(self, load: Load, station: int) -> None:
        if load.window <= self.profiled:
            return
        self.profiled = load.window
        position = self.position
        if position is None or position != self.last_position:
            self.last_position, self.moved_s = position, self.now
        self.mobile = self.moved_s is not None and self.now - self.moved_s < load.span_s
        self.lists = self.own_lists()
        team, asked = self.team(), tuple(self.history.recent.elements())
        self.history.recent.clear()
        # Nobody counts a passing stranger: (11).
        static, dynamic = (None, NO_LISTING) if self.mobile and team is None and not self.ties else self.lists
        static = None if self.id in load.known else static
        pools = self.params.pool and self.cache.capacity and not self.private and not self.mobile
        reach = self.peers if pools else ()
        self.send(station, Profile(load.window, self.mobile, team, self.cache.capacity, reach, static, dynamic, asked))

    def own_lists(self) -> tuple[Listing, Listing]:
        """Return this user's static and dynamic preferences, given or estimated."""
        if self.params.preferences == "given":
            return given_lists(self.facts)
        if self.feed is None:
            return NO_LISTING, NO_LISTING
        taste = self.history.personal(_taste(self.feed.static, self.feed.dynamic))
        return Listing.of(taste.static), Listing.of(taste.dynamic)

    def team(self) -> int | None:
        """Return the leader of the group that this device moves with, or `None`."""
        leader = self.facts.get("leader") if self.mobile else None
        return leader if isinstance(leader, int) else None

    # Planning

    @on(Feed)
    def consider(self, feed: Feed, station: int) -> None:
        if self.feed and feed.window <= self.feed.window:
            return
        self.feed, self.draft = feed, None
        if not self.cache.capacity or self.id in feed.followers or not self.underloaded(feed.window):
            return
        if self.params.preferences == "given" and self.profiled != feed.window:
            self.lists = self.own_lists()
        if self.private:
            self.conclude(Draft("type2", {}))
            return
        ties, team = tuple(peer for peer in self.peers if peer in self.ties), self.team()
        ahead = self.cells_ahead() if self.mobile else {}
        accompanied = bool(ties) or team is not None
        strategy = (
            mobile_strategy(len(ahead), accompanied=accompanied)
            if self.mobile
            else nomadic_strategy(feed.load, len(ties))
        )
        nomads = strategy in ("occasional", "often")
        known = tuple(sorted(self.statics)) if self.params.preferences == "given" else ()
        self.draft = Draft(strategy, {})
        if self.peers and (nomads or accompanied):
            self.draft.awaited[0] = 1.0
            self.send(station, Query(feed.window, 0, self.id, station, self.peers, nomads, ties, team, known))
        for number, (cell, share) in enumerate(ahead.items(), 1):
            self.draft.awaited[number] = share
            self.send(station, Query(feed.window, number, self.id, cell, None, True, (), None, known))
        if not self.draft.awaited:
            self.conclude(self.draft)

    def underloaded(self, window: int) -> bool:
        """Return whether a window is the latest, and still open for refills."""
        feed = self.feed
        return feed is not None and feed.window == window and (feed.until_s is None or self.now < feed.until_s)

    def cells_ahead(self) -> dict[int, float]:
        """Return the share of the coming epoch that this device plans to spend in each cell."""
        params, network = self.params, self.network
        shares = dwell_shares(self.facts, network.stations, self.now, params.slot_s(network), params.epoch_slots)
        return {max(shares, key=shares.__getitem__): 1.0} if shares and params.foresight == "target" else shares

    @on(Profiles)
    def collect(self, profiles: Profiles, _: int) -> None:
        draft = self.draft
        if draft is None or not self.underloaded(profiles.window) or profiles.number not in draft.awaited:
            return
        weight = draft.awaited.pop(profiles.number)
        draft.pool.update(profiles.pool)
        for neighbour in profiles.neighbours:
            draft.weights[neighbour.device] = max(weight, draft.weights.get(neighbour.device, 0.0))
            draft.dynamics[neighbour.device] = neighbour.dynamic.preference()
            if neighbour.static is not None:
                self.statics[neighbour.device] = neighbour.static.preference()
        if not draft.awaited:
            self.conclude(draft)

    def conclude(self, draft: Draft) -> None:
        """Plan from the profiles that have come."""
        feed, self.draft = self.feed, None
        assert feed is not None
        self.statics = {device: static for device, static in self.statics.items() if device in draft.weights}
        personal = {n: Taste(self.statics.get(n, NO_PREFERENCE), draft.dynamics[n]) for n in sorted(draft.weights)}
        outlook = Outlook(
            _taste(feed.static, feed.dynamic),
            personal | {self.id: _taste(*self.lists)},
            draft.weights,
            1 if self.private else 1 + len(self.peers),
            counted_parts(draft.strategy, self.params, refills_soon=self.mobile or feed.load in ("often", "light")),
        )
        capacities = draft.pool | {self.id: self.cache.capacity}
        for holder, plan in plan_caches(outlook, capacities, Budget.of(self).library).items():
            if self.params.reading == "printed":
                seen = replace(outlook, weights=draft.weights | {self.id: 1.0})
                plan = msgspec.structs.replace(plan, slots=catalogue_categories(seen, holder, self.library.files))
            if holder == self.id:
                self.adopt(plan, feed.window, self.id, draft.strategy)
            else:
                self.send(holder, Assign(feed.window, plan))

    @on(Assign)
    def follow(self, assign: Assign, leader: int) -> None:
        if self.feed and self.underloaded(assign.window) and self.planned != (assign.window, leader):
            self.adopt(assign.plan, assign.window, leader, nomadic_strategy(self.feed.load, 0))

    # Refilling

    def adopt(self, plan: CachePlan, window: int, planner: int, strategy: Strategy) -> None:
        """Fetch a plan's files from the station, and record the plan."""
        self.plan, self.planned, now_us = plan, (window, planner), to_micros(self.now)
        refills = self.stock(plan.files, f"planned by agent {planner} ({strategy})", via="station")
        self.record(
            "partition_plan",
            since=(now_us - now_us % to_micros(self.params.slot_s(self.network))) / MICROS,
            strategy=strategy,
            planner=planner,
            files=plan.files,
            refills=refills,
            hit_ratio=add_up(plan.hit_ratio),
            **{f"hit_{part}": ratio for part, ratio in zip(PARTS, plan.hit_ratio, strict=True)},
            **{f"slots_{part}": slots for part, slots in zip(PARTS, plan.slots, strict=True)},
        )

    def stocked(self) -> None:
        self.record("partition_cache", files=tuple(self.cache), shared=not self.private)

    # Requests

    def choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        return holders[0] if holders else None

    @on(Served)
    def count_upload(self, event: Served, _: int) -> None:
        self.uploads += 1


def _taste(static: Listing, dynamic: Listing) -> Taste:
    return Taste(static.preference(), dynamic.preference())
