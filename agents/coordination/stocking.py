"""Making a cache follow a plan, with files that were really fetched."""

from collections.abc import Iterable
from typing import ClassVar

from d2demu.agents.coordination.parts import Part
from d2demu.agents.events import Fetched, FetchFailed
from d2demu.agents.protocol import Via, on
from d2demu.agents.schemes import Deployment
from d2demu.world.errors import InputError
from d2demu.world.units import ByteBudget

_BACK_OFF_TIMEOUTS = 48
_LONGEST_BACK_OFF = 64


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
        super().start()

    def stock(self, files: Iterable[int], reason: str, via: Via = "any") -> int:
        """Want these files and no others, and return how many refills that begins. `reason` goes with each `put`.

        Raise `ValueError` if they do not fit.
        """
        self.wanted, self._why, self._via = dict.fromkeys(files), reason, via
        cache = self.cache
        if (room := sum(map(cache.room_of, self.wanted))) > cache.capacity:
            raise ValueError(f"cannot stock {room} {cache.unit} in a cache of {cache.capacity}")
        return sum([self.refill(file, via) for file in self.wanted])

    def refill(self, file: int, via: Via = "any") -> bool:
        """Fetch a file if it is wanted, and neither here nor on its way. Return whether it was so."""
        lacking = file in self.wanted and file not in self.cache and file not in self.coming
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
        for file in [file for file in self.cache if file not in self.wanted][missing:]:
            self.cache.evict(file, "no longer wanted")

    @property
    def expected(self) -> set[int]:
        """The files that are held, on their way, or waiting for `refill_later`."""
        return {*self.cache, *self.coming, *self._retrying}

    @on(Fetched)
    def _take_delivery(self, event: Fetched, _: int) -> None:
        file = event.file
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
        spare = iter([file for file in cache if file not in self.wanted])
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
