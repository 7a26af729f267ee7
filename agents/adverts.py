"""What a device tells its neighbours about itself."""

from bisect import bisect_left
from collections.abc import Iterator

from d2demu.agents.events import Role
from d2demu.agents.messages import Message


class Advert(Message):
    """A device's role and the files that it offers, in id order. Sent periodically, it is the beacon."""

    __stable_id__ = "d2demu.agents.adverts:Advert"
    files: tuple[int, ...]
    """What it offers. `file in advert`, `len(advert)` and `for file in advert` read this."""
    role: Role
    """Its role when it sent the advert."""
    listens: bool
    """Whether it wants to hear of its neighbours' requests."""

    def __contains__(self, file: int) -> bool:
        place = bisect_left(self.files, file)
        return place < len(self.files) and self.files[place] == file

    def __iter__(self) -> Iterator[int]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


NO_ADVERT = Advert((), "ue", False)
