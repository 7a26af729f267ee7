"""Plain caches: one replacement policy for each agent, with no coordination."""

from dataclasses import replace
from typing import ClassVar

from d2demu.agents import Deployment, Fetched, FetchFailed, Overheard, Params, Protocol, Requested, Scheme, Served, on
from d2demu.agents.policies import Arc, Fifo, Gdsf, Lfu, Lru, Policy, Popular, RandomReplacement, S3Fifo, Sieve
from d2demu.world.errors import InputError
from d2demu.world.units import ByteBudget


class PlainCache(Protocol, stable_id="PlainCache"):
    """Offers each file that passes through the agent to a policy. Serving a peer counts as a use."""

    writes_cache = True
    policy_class: ClassVar[type[Policy]]

    def start(self) -> None:
        # Only one policy draws, and a stream weighs 3 kB an agent.
        self.policy = self.policy_class(
            self.cache.capacity, self.random if self.policy_class is RandomReplacement else None
        )
        if self.cache.unit == "bytes":
            self.policy.in_bytes(self.library)
        for file in self.cache:
            self.policy.admit(file)

    @on(Requested)
    def observe(self, event: Requested, _: int) -> None:
        self.policy.observe(event.file)

    @on(Served)
    def use(self, event: Served, _: int) -> None:
        if event.file in self.cache:
            self.policy.hit(event.file)

    @on(Fetched)
    def store(self, event: Fetched, _: int) -> None:
        if event.file in self.cache:
            self.policy.hit(event.file)
        elif self.policy.wants(event.file):
            last = self.policy.admit(event.file)
            for victim in () if last is None else (*self.policy.dropped[:-1], last):
                self.cache.evict(victim, f"made room for file {event.file}")
            if event.file in self.policy.held:
                self.cache.put(event.file, f"came from {event.served}")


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
        if event.file not in self.cache and event.file not in self.coming and self.policy.wants(event.file):
            self.coming.add(event.file)
            self.fetch(event.file)

    @on(Fetched)
    def arrived(self, event: Fetched, _: int) -> None:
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
    return Scheme({"ue": plain, "important_user": plain, "base_station": plain, "helper": with_policy(HelperCache)})


def _check_small_queue(params: Params, deployment: Deployment) -> None:
    for size in (size for sizes in deployment.capacities.values() for size in sizes):
        if isinstance(size, ByteBudget) and size and deployment.smallest_file >= size // 10:
            raise InputError(
                f'groups: "s3fifo" stores only files under a tenth of its cache, so one of {size:,} bytes would stay '
                f"empty: the smallest file has {deployment.smallest_file:,}. Raise `cache`, or give it in files."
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
