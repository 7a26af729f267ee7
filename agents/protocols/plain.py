"""Plain caches: one replacement policy for each agent, with no coordination."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from d2demu.agents import (
    Deployment,
    Fetched,
    FetchFailed,
    Overheard,
    PiecesFetched,
    Protocol,
    Requested,
    Scheme,
    Served,
    on,
)
from d2demu.agents.policies import Arc, Fifo, Gdsf, Lfu, Lru, Policy, Popular, RandomReplacement, S3Fifo, Sieve
from d2demu.agents.protocols.partial import PartialParams, PartialSizes, check_pieces, kept_pieces
from d2demu.world.errors import InputError
from d2demu.world.units import ByteBudget


class PlainCache(Protocol, stable_id="PlainCache"):
    """Offers each file that passes through the agent to a policy. Serving a peer counts as a use.

    With `pieces`, it keeps so many of each file, and the policy sees files of that smaller size.
    """

    writes_cache = True
    params: PartialParams
    policy_class: ClassVar[type[Policy]]

    @property
    def pieces_kept(self) -> int | None:
        """How many pieces it keeps of each file. As a part of another scheme, with that one's keys, it keeps all."""
        return self.params.pieces if isinstance(self.params, PartialParams) else None

    def start(self) -> None:
        capacity, kept = self.cache.capacity, self.pieces_kept
        if kept and self.cache.unit == "files":
            capacity = capacity * self.library.pieces // kept
        # Only one policy draws, and a stream weighs 3 kB an agent.
        self.policy = self.policy_class(capacity, self.random if self.policy_class is RandomReplacement else None)
        if self.cache.unit == "bytes":
            self.policy.in_bytes(PartialSizes(self.library, kept) if kept else self.library)
        for file in self.cache:
            self.policy.admit(file)

    @on(Requested)
    def observe(self, event: Requested, _: int) -> None:
        self.policy.observe(event.file)

    @on(Served)
    def use(self, event: Served, _: int) -> None:
        if event.file in self.policy.held:
            self.policy.hit(event.file)

    @on(Fetched)
    def store(self, event: Fetched, _: int) -> None:
        self.offer(event.file, None, f"came from {event.served}")

    @on(PiecesFetched)
    def store_pieces(self, event: PiecesFetched, source: int) -> None:
        self.offer(event.file, event.pieces, "came in part")

    def offer(self, file: int, pieces: Sequence[int] | None, reason: str) -> None:
        """Show the policy a file that came, whole or in these pieces. Too few pieces are not stored."""
        kept = self.pieces_kept
        if file in self.policy.held:
            self.policy.hit(file)
        elif (pieces is None or len(pieces) >= (kept or self.library.pieces)) and self.policy.wants(file):
            last = self.policy.admit(file)
            for victim in () if last is None else (*self.policy.dropped[:-1], last):
                self.cache.evict(victim, f"made room for file {file}")
            if file in self.policy.held:
                self.cache.put(file, reason, kept_pieces(self, file, kept, pieces) if kept else None)


class ListeningCache(PlainCache, stable_id="ListeningCache"):
    """Also shows the policy the requests of its neighbours, or of its cell."""

    @on(Overheard)
    def overhear(self, event: Overheard, _: int) -> None:
        self.policy.observe(event.file)


class HelperCache(ListeningCache, stable_id="HelperCache"):
    """A helper has no user, so it fetches the files that it overhears and its policy wants. Those count as refills."""

    def start(self) -> None:
        super().start()
        self.coming: set[int] = set()

    def overhear(self, event: Overheard, peer: int) -> None:
        super().overhear(event, peer)
        file, kept = event.file, self.pieces_kept
        if file not in self.policy.held and file not in self.coming and self.policy.wants(file):
            self.coming.add(file)
            self.fetch(file, pieces=kept_pieces(self, file, kept) if kept else None)

    @on(Fetched)
    def arrived(self, event: Fetched, _: int) -> None:
        self.coming.discard(event.file)

    @on(PiecesFetched)
    def arrived_in_part(self, event: PiecesFetched, _: int) -> None:
        self.coming.discard(event.file)

    @on(FetchFailed)
    def lost(self, event: FetchFailed, _: int) -> None:
        self.coming.discard(event.file)


def plain_scheme(policy: type[Policy]) -> Scheme:
    """Return the scheme that runs a policy in every role.

    If the policy overrides `observe`, devices also show it their neighbours' requests. A helper always listens, and
    fetches the files that its policy wants.
    """

    def with_policy(base: type[PlainCache]) -> tuple[type[Protocol]]:
        return (type(f"{policy.__name__}Cache", (base,), {"policy_class": policy, "__module__": __name__}),)

    plain = with_policy(PlainCache if policy.observe is Policy.observe else ListeningCache)
    helper = with_policy(HelperCache)
    return Scheme(
        {"ue": plain, "important_user": plain, "base_station": plain, "helper": helper},
        PartialParams,
        check=check_pieces,
    )


def _check_small_queue(params: PartialParams, deployment: Deployment) -> None:
    check_pieces(params, deployment)
    smallest = deployment.smallest_file * (params.pieces or deployment.pieces) // deployment.pieces
    for size in (size for sizes in deployment.capacities.values() for size in sizes):
        if isinstance(size, ByteBudget) and size and smallest >= size // 10:
            raise InputError(
                f'groups: "s3fifo" stores only files under a tenth of its cache, so one of {size:,} bytes would stay '
                f"empty: the smallest file has {smallest:,}. Raise `cache`, or give it in files."
            )


ARC = plain_scheme(Arc)
FIFO = plain_scheme(Fifo)
GDSF = plain_scheme(Gdsf)
LFU = plain_scheme(Lfu)
LRU = plain_scheme(Lru)
POPULAR = plain_scheme(Popular)
RANDOM = plain_scheme(RandomReplacement)
S3FIFO = replace(plain_scheme(S3Fifo), check=_check_small_queue)
SIEVE = plain_scheme(Sieve)
