"""The rules of a store, and that the rest of an agent needs nothing from one but its interface."""

from collections.abc import Iterator
from random import Random

import pytest

from d2demu.agents import Advert, Protocol, Role
from d2demu.agents.host import Profile
from d2demu.agents.store import FileStore, Pieces
from d2demu.agents.testing import Harness
from d2demu.runs import run


class HalvesStore:
    """Counts bytes, and splits each file in two. A half of file f has f + 1 bytes."""

    unit = "bytes"

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.pieces: dict[int, Pieces] = {}

    @property
    def used(self) -> int:
        return sum((file + 1) * len(pieces) for file, pieces in self.pieces.items())

    def __contains__(self, file: int) -> bool:
        return not self.missing(file)

    def __iter__(self) -> Iterator[int]:
        return iter(self.pieces)

    def __len__(self) -> int:
        return len(self.pieces)

    def held(self, file: int) -> Pieces:
        return self.pieces.get(file, frozenset())

    def missing(self, file: int) -> Pieces:
        return frozenset({0, 1}) - self.held(file)

    def fits(self, file: int, pieces: Pieces) -> bool:
        return self.used + (file + 1) * len(pieces) <= self.capacity

    def add(self, file: int, pieces: Pieces) -> None:
        self.pieces[file] = self.held(file) | pieces

    def remove(self, file: int, pieces: Pieces) -> None:
        self.pieces[file] -= pieces
        if not self.pieces[file]:
            del self.pieces[file]

    def advert(self, role: Role, listens: bool) -> Advert:
        return Advert(tuple(sorted(file for file in self if file in self)), role, listens)


@pytest.mark.parametrize("capacity", [0, 3, 20])
@pytest.mark.parametrize(("kind", "room_of"), [(FileStore, lambda _: 1), (HalvesStore, lambda file: 2 * file + 2)])
def test_a_cache_agrees_with_a_list_under_random_changes(monkeypatch, kind, room_of, capacity):
    store = kind(capacity)
    monkeypatch.setattr(Profile, "new_store", lambda _: store)
    cache, expected, random = Harness(Protocol).protocol.cache, [], Random(capacity)
    for _ in range(300):
        file = random.randrange(8)
        if file in expected and random.random() < 0.5:
            cache.evict(file)
            expected.remove(file)
        elif file in expected or sum(map(room_of, [*expected, file])) <= capacity:
            cache.put(file)
            expected += [file] * (file not in expected)
        else:
            with pytest.raises(ValueError, match=f"full, at {sum(map(room_of, expected))} {kind.unit}"):
                cache.put(file)
        assert (list(cache), len(cache), file in cache) == (expected, len(expected), file in expected)
        assert cache.full == (sum(map(room_of, expected)) == capacity)
        assert store.advert("helper", True) == Advert(tuple(sorted(expected)), "helper", True)


def test_a_run_is_the_same_on_another_store_that_holds_the_same_files(monkeypatch):
    overrides = {"duration": 20, "library.files": 10, "groups.phones.count": 60, "groups.phones.request_every": 2}
    overrides |= {"groups.phones.cache": 3, "groups.phones.protocols": "preload", "results.warm_up": 0}
    by_files = run("static", overrides=overrides, workers=0).summary
    made = []

    class Roomy(HalvesStore):
        def fits(self, file: int, pieces: Pieces) -> bool:
            made.append(file)
            return True

    monkeypatch.setattr(Profile, "new_store", lambda profile: Roomy(profile.capacity))
    assert run("static", overrides=overrides, workers=0).summary["digest"] == by_files["digest"]
    assert len(made) >= 60 * 3
    assert by_files["served"]["peer"] > 0
