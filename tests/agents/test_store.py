"""The rules of a store, and the key that chooses one."""

from random import Random

import numpy as np
import pytest

from d2demu.agents import Advert, Protocol, testing
from d2demu.agents.testing import Harness
from d2demu.runs import InputError, load, load_scenario, run
from d2demu.world.demand.library import Catalogue


def cache_of(monkeypatch, capacity, library):
    monkeypatch.setattr(testing, "Catalogue", lambda *_: library)
    return Harness(Protocol, cache=capacity).protocol.cache


@pytest.mark.parametrize("capacity", [0, 3, 20])
@pytest.mark.parametrize(("unit", "room_of"), [("files", lambda _: 1), ("bytes", lambda file: 2 * file + 2)])
def test_a_cache_agrees_with_a_list_under_random_changes(monkeypatch, unit, room_of, capacity):
    library = Catalogue(8, 2 * np.arange(8) + 2)
    cache = cache_of(monkeypatch, f"{capacity}B" if unit == "bytes" else capacity, library)
    expected, random = [], Random(capacity)
    for _ in range(300):
        file = random.randrange(8)
        fits = file in expected or sum(map(room_of, [*expected, file])) <= capacity
        assert (cache.fits(file), cache.room_of(file)) == (fits, room_of(file))
        if file in expected and random.random() < 0.5:
            cache.evict(file)
            expected.remove(file)
        elif fits:
            cache.put(file)
            expected += [file] * (file not in expected)
        else:
            free = capacity - sum(map(room_of, expected))
            state = f"too little room, only {free}" if free else f"is full, at {capacity}"
            with pytest.raises(ValueError, match=f"{state} {unit}"):
                cache.put(file)
        used = sum(map(room_of, expected))
        assert (list(cache), len(cache), file in cache) == (expected, len(expected), file in expected)
        assert (cache.unit, cache.used, cache.free, cache.full) == (unit, used, capacity - used, used == capacity)
        assert cache._host.store.advert("helper", True) == Advert(tuple(sorted(expected)), "helper", True)


def test_a_budget_in_bytes_is_still_one_in_the_run_folder(tmp_path):
    overrides = {"duration": 1, "groups.phones.count": 2, "groups.phones.cache": "2GB", "results.warm_up": 0}
    run("static", overrides=overrides | {"groups.phones.protocols": []}, workers=0, out=tmp_path / "run")
    assert 'cache = "2000000000B"' in (load(tmp_path / "run").folder / "scenario.toml").read_text()


@pytest.mark.parametrize(
    ("cache", "cause"),
    [("200", "has no unit"), (2.5, "has no unit"), ("5 parsecs", "not a unit"), ("-1MB", "0 or more"), (-1, "0")],
)
def test_a_bad_size_is_refused_with_its_key(cache, cause):
    with pytest.raises(InputError, match=rf"groups\.phones\.cache: .*{cause}"):
        load_scenario("static", {"groups.phones.cache": cache})
