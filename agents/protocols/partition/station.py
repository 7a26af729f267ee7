"""The base station: it reports its load, keeps its cell's profiles, and answers planners. It plans nothing."""

from collections.abc import Mapping
from typing import Final

from d2demu.agents import Detached, Overheard, Protocol, on
from d2demu.agents.protocols.partition.knowledge import History, given_lists
from d2demu.agents.protocols.partition.messages import (
    NO_LISTING,
    CatchUp,
    Feed,
    Listing,
    Load,
    Neighbour,
    Profile,
    Profiles,
    Query,
)
from d2demu.agents.protocols.partition.params import PartitionParams
from d2demu.world.errors import InputError
from d2demu.world.orders import Purpose
from d2demu.world.units import MICROS, to_micros

_SILENT_WINDOWS: Final = 2
_LEAST_NEWS: Final = 20
_MOST_NEWS_FACTOR: Final = 10


class PartitionStation(Protocol, stable_id="PartitionStation"):
    """It leaves its own cache to whichever protocol the scenario gives it."""

    params: PartitionParams

    def start(self) -> None:
        self.load = self.params.load_of(self.id, self.network)
        self.slot_us = to_micros(self.params.slot_s(self.network))
        self.epoch_us = self.slot_us * self.params.epoch_slots
        self.windows: list[int] = []
        """The present window, last, and those for which a silent device is remembered."""
        self.profiles: dict[int, Profile] = {}
        self.statics: dict[int, Listing] = {}
        self.pools: dict[int, list[int]] = {}
        self.feed: Feed | None = None
        self.history = History()
        self.misses = self.misses_before = 0
        self.reported: bool | None = None
        self.paced_by_news = self.load == "light" and self.params.preferences == "estimated"
        if self.params.preferences == "given" and given_lists(self.facts) == (NO_LISTING, NO_LISTING):
            raise InputError(
                'protocols.partition.preferences: "given" needs a demand whose lists are known. '
                'Give the devices demand = "preferences", or use "estimated".'
            )
        if self.params.preferences == "given":
            self._oracle()  # This marks the run.
        self.report_load()
        if not self.paced_by_news:
            self.await_tick()

    # Load

    @property
    def slot(self) -> int:
        """The number of the present slot."""
        return to_micros(self.now) // self.slot_us

    @property
    def overloaded(self) -> bool:
        """Whether the cell has no room for refills in this slot."""
        return not self.params.underloaded(self.load, self.slot)

    def will_serve(self, file: int, peer: int, purpose: Purpose) -> bool:
        return not (purpose == "refill" and peer in self.profiles and self.overloaded)

    def report_load(self) -> None:
        """Record the cell's load if it has changed."""
        if self.overloaded != self.reported:
            self.reported = self.overloaded
            self.record("partition_load", since=self.slot * self.slot_us / MICROS, overloaded=self.overloaded)

    # Windows

    def await_tick(self) -> None:
        """Begin ticking at the next moment that is a tenth into a slot."""
        self.after((self.slot_us // 10 - to_micros(self.now)) % self.slot_us / MICROS, self.begin)

    def begin(self) -> None:
        """Start calling `tick` in every slot."""
        self._ticks = self.every(self.slot_us / MICROS, self.tick)
        self.tick()

    def tick(self) -> None:
        """Open a window if an epoch begins in this slot, or the cell has room for refills."""
        self.report_load()
        if to_micros(self.now) % self.slot_us > self.slot_us // 2:
            # A pause has shifted the timer. Windows that open this late could miss their slot for good.
            self._ticks.cancel()
            self.await_tick()
            return
        # An overloaded cell needs profiles too, for the helpers that are on their way to it.
        if not self.slot % self.params.epoch_slots or (self.load != "light" and not self.overloaded):
            self.open_window()

    @on(Overheard)
    def count_miss(self, event: Overheard, _: int) -> None:
        """With no load to wait for, plan again when the evidence has doubled, within bounds set by the cell's size."""
        self.misses += 1
        if not self.paced_by_news or (self.windows and to_micros(self.now) - self.windows[-1] < self.epoch_us):
            return
        least = max(_LEAST_NEWS, len(self.attached))
        if self.misses - self.misses_before >= min(max(least, self.misses_before), _MOST_NEWS_FACTOR * least):
            self.misses_before = self.misses
            self.open_window()

    def open_window(self) -> None:
        """Ask the cell for profiles, and forget the devices that have long been silent."""
        window = to_micros(self.now)
        span_us = max(self.epoch_us, window - self.windows[-1] if self.windows else window)
        self.windows = [*self.windows[-_SILENT_WINDOWS:], window]
        for device in [device for device, profile in self.profiles.items() if profile.window < self.windows[0]]:
            self.forget(Detached(), device)
        known = tuple(sorted(self.statics)) if self.params.preferences == "given" else ()
        self.broadcast(Load(window, span_us / MICROS, known))
        if not self.overloaded:
            self.after(self.slot_us // 10 / MICROS, self.announce)

    @on(Profile)
    def file_profile(self, profile: Profile, device: int) -> None:
        if device not in self.profiles or self.profiles[device].window < profile.window:
            self.profiles[device] = profile
            self.history.add(profile.asked)
            if profile.static is not None:
                self.statics[device] = profile.static

    @on(Detached)
    def forget(self, event: Detached, device: int) -> None:
        self.profiles.pop(device, None)
        self.statics.pop(device, None)

    def announce(self) -> None:
        """Broadcast the cell's common preferences, on which the devices plan."""
        if self.params.preferences == "given":
            static, dynamic = given_lists(self.facts)
        else:
            taste = self.history.common()
            static, dynamic = Listing.of(taste.static), Listing.of(taste.dynamic)
            self.history.recent.clear()
        window = self.windows[-1]
        reach = {device: profile.reach for device, profile in self.profiles.items() if profile.window == window}
        self.pools = form_pools(reach) if self.load != "always" else {}
        followers = tuple(sorted(member for members in self.pools.values() for member in members))
        until_s = None if self.load == "light" else (self.slot + 1) * self.slot_us / MICROS
        self.feed = Feed(window, self.load, until_s, static, dynamic, followers)
        self.broadcast(self.feed)

    @on(CatchUp)
    def repeat_feed(self, catch_up: CatchUp, device: int) -> None:
        if self.feed and self.feed.window > catch_up.window and self.load == "light":
            self.send(device, self.feed)

    # Planners

    @on(Query)
    def answer(self, query: Query, sender: int) -> None:
        if query.cell != self.id:
            self.send(query.cell, query)
            return
        devices = sorted(self.profiles) if query.among is None else query.among
        neighbours = tuple(self.describe(device, query) for device in devices if self.counts(device, query))
        followers = self.pools.get(query.planner, []) if query.nomads and query.among is not None else []
        pool = tuple((member, self.profiles[member].capacity) for member in followers if member in self.profiles)
        self.send(sender, Profiles(query.window, query.number, query.planner, neighbours, pool))

    def counts(self, device: int, query: Query) -> bool:
        """Return whether a planner should plan for this device."""
        profile = self.profiles.get(device)
        if profile is None or device == query.planner:
            return False
        together = query.team is not None and profile.team == query.team
        return together or device in query.ties or (query.nomads and not profile.mobile)

    def describe(self, device: int, query: Query) -> Neighbour:
        """Return a device's preferences, without the static ones if the planner has them."""
        profile = self.profiles[device]
        static = None if device in query.known else self.statics.get(device)
        return Neighbour(device, static, profile.dynamic if [profile.window] == self.windows[-1:] else NO_LISTING)

    @on(Profiles)
    def pass_back(self, profiles: Profiles, _: int) -> None:
        self.send(profiles.planner, profiles)


def form_pools(reach: Mapping[int, tuple[int, ...]]) -> dict[int, list[int]]:
    """Return the followers of each leader. A pool's helpers all reach each other, and its leader has the lowest id."""
    free = {helper: set(peers) for helper, peers in reach.items() if peers}
    pools = {}
    for leader in sorted(free):
        if leader not in free:
            continue
        members = [leader]
        for helper in reach[leader]:
            if helper in free and all(helper in free[member] and member in free[helper] for member in members):
                members.append(helper)
        for member in members:
            del free[member]
        if members[1:]:
            pools[leader] = members[1:]
    return pools
