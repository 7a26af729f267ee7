"""Making a cache follow a plan, with files that were really fetched."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, ClassVar, cast

from pydantic import Field

from d2demu.agents.coordination.parts import Part
from d2demu.agents.events import Fetched, FetchFailed, Served
from d2demu.agents.protocol import Params, Via, on
from d2demu.agents.schemes import Deployment
from d2demu.world.errors import InputError
from d2demu.world.units import ByteBudget, Seconds, Share

_BACK_OFF_TIMEOUTS = 48
_LONGEST_BACK_OFF = 64


class RefillParams(Params):
    """The keys with which a `Stocker` spares refills. Subclass it."""

    keep_after: Seconds | None = None
    """From this time on, important users stay in office, and a cache pays for its refills out of what it has served."""
    refill_share: Share = 0.1
    """After `keep_after`, the most that a cache refills for each byte that it has served."""
    late_fill: Annotated[bool, Field(strict=True)] = True
    """Whether a cache that is empty after `keep_after` may fill once without having earned it."""


class Stocker(Part, stable_id="Stocker"):
    """The writer of a cache, which fetches what `stock` lists. An unlisted file serves until its place is needed.

    Hold it or subclass it. Among several bases it comes first, so that its `start` runs.
    """

    writes_cache = True
    _hooks: ClassVar[tuple[str, ...]] = ("stocked", "refill_failed")

    def start(self) -> None:
        """Begin with no file wanted or coming. An override must call it."""
        self.wanted: dict[int, None] = {}
        """The files of the last `stock`, in its order."""
        self.coming: set[int] = set()
        """The refills that have yet to fail or be stored."""
        self._arrived: list[int] = []
        self._why = ""
        self._via: Via = "any"
        self._failures = 0
        self._retrying: set[int] = set()
        self.deferred: set[int] = set()
        """The wanted files that it could not afford. Each is still stored if it comes for another reason."""
        self._hits: Counter[int] = Counter()
        self._allowance = 0.0
        super().start()

    @property
    def keeping(self) -> bool:
        """Whether `keep_after` has passed, so that the cache refills only what it has earned."""
        params = self.params
        return isinstance(params, RefillParams) and params.keep_after is not None and self.now >= params.keep_after

    def stock(self, files: Iterable[int], reason: str, via: Via = "any") -> int:
        """Want these files and no others, and return how many refills that begins. `reason` goes with each `put`.

        Raise `ValueError` if they do not fit.
        """
        self.wanted, self._why, self._via = dict.fromkeys(files), reason, via
        cache = self.cache
        if (room := sum(map(cache.room_of, self.wanted))) > cache.capacity:
            raise ValueError(f"cannot stock {room} {cache.unit} in a cache of {cache.capacity}")
        self.deferred = set()
        if self.keeping and (len(cache) or not cast(RefillParams, self.params).late_fill):
            expected = self.expected
            for file in (file for file in self.wanted if file not in expected):
                if (size := self.library.size_of(file)) <= self._allowance:
                    self._allowance -= size
                else:
                    self.deferred.add(file)
        return sum([self.refill(file, via) for file in self.wanted])

    def refill(self, file: int, via: Via = "any") -> bool:
        """Fetch a file if it is wanted, and not here, on its way or deferred. Return whether it was so."""
        pending = file in self.coming or file in self.deferred
        lacking = file in self.wanted and file not in self.cache and not pending
        if lacking:
            self.coming.add(file)
            self.fetch(file, via)
        return lacking

    def stocked(self) -> None:
        """Override it to act once the files that arrived at this instant are stored."""

    def refill_failed(self, file: int) -> None:
        """Override it to try again, as with `refill_later`."""

    def refill_later(self, file: int) -> None:
        """Try a file again, after a pause that grows until some refill succeeds."""
        self._failures = min(self._failures + 1, _LONGEST_BACK_OFF)
        if file not in self._retrying:
            self._retrying.add(file)
            self.after(self._failures * _BACK_OFF_TIMEOUTS * self.network.timeout_s, self._refill_again, file)

    def _refill_again(self, file: int) -> None:
        self._retrying.discard(file)
        self.refill(file, self._via)

    def drop_surplus(self) -> None:
        """Evict the unwanted files, but leave one to serve for each wanted file that is not here yet."""
        missing = sum(file not in self.cache for file in self.wanted)
        for file in self._surplus()[:: -1 if self.keeping else 1][missing:]:
            self.cache.evict(file, "no longer wanted")

    @property
    def expected(self) -> set[int]:
        """The files that are held, on their way, waiting for `refill_later`, or deferred."""
        return {*self.cache, *self.coming, *self._retrying, *self.deferred}

    def _surplus(self) -> list[int]:
        """Return the unwanted files, oldest first, or once it is `keeping`, least used first."""
        files = [file for file in self.cache if file not in self.wanted]
        return sorted(files, key=self._hits.__getitem__) if self.keeping else files

    @on(Served)
    def _count_upload(self, event: Served, _: int) -> None:
        self._earn(event.file)

    def _earn(self, file: int) -> None:
        if isinstance(self.params, RefillParams) and self.params.keep_after is not None:
            self._hits[file] += 1
            self._allowance += self.params.refill_share * self.library.size_of(file) * self.keeping

    @on(Fetched)
    def _take_delivery(self, event: Fetched, _: int) -> None:
        file = event.file
        if event.served == "self" and event.request is not None:
            self._earn(file)
        if file in self.coming or (file in self.wanted and file not in self.cache):
            if not self._arrived:
                # Files that arrive at one instant are stored together, and so cost one advert.
                self.after(0, self._store_arrivals)
            self._arrived.append(file)

    @on(FetchFailed)
    def _miss_delivery(self, event: FetchFailed, _: int) -> None:
        if event.request is None and event.file in self.coming:
            self.coming.remove(event.file)
            self.refill_failed(event.file)

    def _store_arrivals(self) -> None:
        arrived, self._arrived, self._failures = self._arrived, [], 0
        self.coming.difference_update(arrived)
        cache = self.cache
        spare = iter(self._surplus())
        for file in arrived:
            if file in self.wanted and file not in cache:
                while not cache.fits(file):
                    cache.evict(next(spare), f"no longer wanted, and made room for file {file}")
                cache.put(file, self._why)
        self.stocked()


def largest_cache(deployment: Deployment, *, stations: bool = False) -> int:
    """Return the largest cache of the devices that run a scheme, or of its stations, for the scheme's `check`.

    It is in files: for a cache in bytes, the most that could fit. Raise `InputError` if a cache counts more files than
    the catalogue has.
    """
    sizes = [sizes for role, sizes in deployment.capacities.items() if (role == "base_station") == stations]
    counts = (
        min(size // deployment.smallest_file, deployment.files) if isinstance(size, ByteBudget) else size
        for group in sizes
        for size in group
    )
    largest = max(counts, default=0)
    if largest > deployment.files:
        raise InputError(
            f"library.files: a cache of {largest} files is larger than the catalogue of {deployment.files}. "
            "Raise this, or lower the group's `cache`."
        )
    return largest
