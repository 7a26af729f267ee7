"""Files in pieces: closed forms, each source's share, and what protocols can do with pieces."""

import math
import re
from random import Random

import pytest
from interrupting import FAULTS, SINR, assert_unbroken, carry_on, start, town

from d2demu.agents import Fetched, FetchFailed, PiecesFetched, Protocol, on
from d2demu.agents.testing import Harness
from d2demu.runs import InputError, ProtocolError, run
from d2demu.runs.explain import explain
from probes import MB, asks, at
from support import ROOT


def gathering(holders, kept, *, asker=None, cell=None, library=None, **tables):
    """Agent 0 asks for file 0, of 8 pieces of 1 MB, at 2 s. Its neighbours hold `kept` pieces each."""
    return {
        "duration": 20,
        "library": {"files": 1, "file_size": "8MB", "pieces": 8, **(library or {})},
        "groups": {
            "asker": at(0, demand=asks((2, 0, 0))) | (asker or {}),
            "holders": at(*[10] * holders, cache=1, protocols=["preload"]),
            "cell": {"role": "base_station", "count": 1} | (cell or {}),
        },
        "protocols": {"preload": {"pieces": kept}},
        **tables,
    }


def only_request(scenario):
    [row] = run(scenario).requests().itertuples()
    return row


def local_share(holders, kept, coded, files):
    scenario = gathering(holders, kept, library={"files": files, "file_size": "8kB", "coded": coded})
    scenario["groups"]["asker"]["demand"] = asks(*((2 + file / 20, 0, file) for file in range(files)))
    scenario["groups"]["holders"]["cache"] = f"{files * kept}kB"
    summary = run(scenario, record="summary").summary
    assert sum(summary["served_bytes"].values()) == files * 8000
    assert summary["file_bytes"]["d2d"]["request"] + summary["file_bytes"]["cellular"]["request"] == files * 8000
    return summary["byte_offloading"]


@pytest.mark.parametrize(("holders", "kept"), [(1, 3), (3, 2), (6, 2)])
def test_random_pieces_give_the_closed_form(holders, kept):
    expected = 1 - (1 - kept / 8) ** holders
    # The pieces of a file are negatively correlated, so independent ones bound the standard error.
    bound = 4 * math.sqrt(expected * (1 - expected) / (8 * 300))
    assert local_share(holders, kept, False, 300) == pytest.approx(expected, abs=bound)


@pytest.mark.parametrize(("holders", "kept"), [(1, 3), (3, 2), (4, 2), (7, 1), (5, 3)])
def test_coded_pieces_give_the_closed_form_exactly(holders, kept):
    assert local_share(holders, kept, True, 10) == min(1, holders * kept / 8)


def test_peers_and_the_station_send_at_once_and_each_is_credited():
    mine = {"cache": 1, "protocols": ["preload"]}
    row = only_request(gathering(2, 1, asker=mine, cell=mine, library={"coded": True}))
    assert (row.self_bytes, row.peer_bytes, row.edge_bytes, row.backhaul_bytes) == (MB, 2 * MB, MB, 4 * MB)
    assert (row.served, row.delay) == ("backhaul", pytest.approx(0.02 + 5 * 0.4))


def test_holders_of_the_whole_file_share_the_work():
    row = only_request(gathering(2, 8))
    assert (row.served, row.delay) == ("peer", pytest.approx(0.02 + 4 * 0.4))


@pytest.mark.parametrize("coded", [False, True])
def test_the_station_carries_on_from_the_last_byte_of_a_broken_piece(coded):
    scenario = gathering(1, 4, library={"coded": coded})
    scenario["groups"]["holders"]["presence"] = {"model": "schedule", "leave": 2.62}
    result = run(scenario)
    [row] = result.requests().itertuples()
    assert (row.peer_bytes, row.backhaul_bytes) == (1_500_000, 6_500_000)
    assert result.transfers()["delivered"].sum() == 8 * MB
    # The station never sends one request two transfers at once, which would double its rate.
    assert row.delay == pytest.approx(2 * 0.02 + 6.5 * 0.4)


def test_pieces_are_relayed():
    scenario = gathering(1, 8, fetching={"max_hops": 2})
    scenario["groups"] |= {"holders": at(40, cache=1, protocols=["preload"]), "cell": at(20)}
    row = only_request(scenario)
    assert (row.served, row.hops, row.peer_bytes) == ("peer", 2, 8 * MB)


class Listening(Protocol):
    @on(PiecesFetched)
    def some(self, event, source):
        self.record("got", pieces=event.pieces, pushed=event.pushed, source=source)
        self.cache.put(event.file, "kept", event.pieces)

    @on(Fetched)
    def whole(self, event, source):
        self.record("got", pieces="all", pushed=event.pushed, source=source)

    @on(FetchFailed)
    def failed(self, event, source):
        self.record("got", pieces="failed", pushed=False, source=source)


class Prefetching(Listening):
    def start(self):
        self.after(0.5, self.fetch, 0, "any", [1, 0])


class OddOnly(Protocol):
    def choose_pieces(self, file, holder, pieces):
        return [piece for piece in reversed(pieces) if piece % 2]


class Giving(Protocol):
    def start(self):
        self.cache.put(0, pieces=[5, 6, 7])
        self.keep_private()
        self.after(3, self.push, 0, 0, [7, 5])


def test_a_protocol_fetches_and_stores_chosen_pieces():
    result = run(gathering(1, 8, asker={"cache": "2MB", "protocols": [Prefetching]}))
    assert list(result.records("got")["pieces"]) == [[0, 1], "all"]
    assert result.summary["file_bytes"]["d2d"] == {"request": 6 * MB, "refill": 2 * MB, "push": 0}
    assert result.summary["served_bytes"]["self"] == 2 * MB


def test_a_protocol_steers_which_pieces_a_peer_is_asked_for():
    story = explain(run(gathering(1, 8, asker={"protocols": [OddOnly]}), record="all")).request(0)
    assert {part.source: part.pieces for part in story.pieces} == {1: (7, 5, 3, 1), 2: (0, 2, 4, 6)}
    assert "It asks agent 1 for pieces 1, 3, 5, 7." in [line.text for line in story.lines]
    assert "in pieces from agents 1, 2" in story.summary


def test_pushed_pieces_serve_a_request_that_waits():
    scenario = gathering(1, 8, asker={"cache": 1, "protocols": [Listening], "deadline": 5})
    scenario["groups"]["holders"]["protocols"] = [Giving]
    result = run(scenario)
    assert result.records("got")[["pieces", "pushed"]].to_numpy().tolist() == [[[7, 5], True], ["all", False]]
    [row] = result.requests().itertuples()
    assert (row.peer_bytes, row.self_bytes, row.backhaul_bytes) == (2 * MB, 0, 6 * MB)


class PushesWhatItLacks(Protocol):
    def start(self):
        self.cache.put(0, pieces=[1, 2])
        self.push(1 - self.id, 0)


def test_a_file_that_is_held_in_part_cannot_be_pushed_whole():
    groups = {"pair": at(0, 5, cache=1, protocols=[PushesWhatItLacks])}
    with pytest.raises(ProtocolError, match="cannot push file 0: this device holds only pieces 1-2"):
        run({"duration": 1, "library": {"pieces": 4}, "groups": groups})


def test_a_request_that_fails_hands_over_the_pieces_that_came():
    scenario = gathering(1, 3, asker={"cache": 1, "protocols": [Listening]}, cell={"count": 0})
    result = run(scenario)
    some, failed = result.records("got")["pieces"]
    assert (len(some), failed, result.summary["served"]["failed"]) == (3, "failed", 1)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("capacity", [2, "2.5MB"])
def test_a_cache_of_pieces_and_its_advert_agree_with_sets_under_random_changes(coded, capacity):
    harness = Harness(Protocol, 1, cache=capacity, files=600, pieces=10, coded=coded)
    cache, random, room = harness.protocol.cache, Random(1), 20 if capacity == 2 else 25
    held = {file: set() for file in (0, 1, 200, 599)}
    for _ in range(400):
        file = random.choice(list(held))
        pieces = random.sample(range(35 if coded else 10), random.randint(1, 10))
        new = [piece for piece in pieces if piece not in held[file]][: 10 - len(held[file])]
        fits = sum(map(len, held.values())) + len(new) <= room
        assert cache.fits(file, pieces) == fits
        if held[file] and random.random() < 0.5:
            dropped = random.sample(sorted(held[file]), random.randint(1, len(held[file])))
            cache.evict(file, pieces=dropped)
            held[file] -= set(dropped)
        elif fits:
            cache.put(file, pieces=pieces)
            held[file] |= set(new)
        else:
            with pytest.raises(ValueError, match="too little room" if cache.free else "is full"):
                cache.put(file, pieces=pieces)
        count, advert = sum(map(len, held.values())), cache._host.store.advert("ue", False)
        assert cache.used == (math.ceil(count / 10) if capacity == 2 else count * 100_000)
        assert set(cache) == {file for file in held if held[file]}
        for file, own in held.items():
            assert cache.pieces(file) == tuple(sorted(own))
            assert len(own | set(cache.missing(file))) == len(own) + len(cache.missing(file)) == 10
            assert (file in cache) == (file in advert) == (len(own) == 10)
            assert advert.pieces(file) == (() if len(own) == 10 else tuple(sorted(own)))


@pytest.mark.parametrize(("pieces", "cause"), [([8], "no piece 8"), ([-1], "no piece -1"), ([], "name 1 to 8")])
def test_a_piece_that_does_not_exist_is_refused(pieces, cause):
    protocol = Harness(Protocol, cache=1, pieces=8).protocol
    for act in (lambda: protocol.cache.put(0, pieces=pieces), lambda: protocol.fetch(0, pieces=pieces)):
        with pytest.raises(ValueError, match=cause):
            act()


@pytest.mark.parametrize(
    ("library", "kept", "most"),
    [
        ({"files": 500, "pieces": 16}, 8, 1600),
        ({"files": 500, "pieces": 16, "coded": True}, 8, 600),
        ({"files": 8, "pieces": 1000}, 500, 1100),
    ],
)
def test_an_advert_of_4000_pieces_is_small_and_its_bytes_are_counted(library, kept, most):
    scenario = gathering(1, kept, library=library, duration=0.5)
    scenario["groups"] = {"holders": scenario["groups"]["holders"] | {"cache": 500}}
    summary = run(scenario, record="summary").summary
    assert 500 < summary["control"]["Advert"]["bytes"] == summary["control_bytes"]["d2d"] < most


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"library.file_size": "7B"}, r"library\.pieces: a file of 7 bytes cannot have 8"),
        ({"library.pieces": 0}, r"library\.pieces: "),
        ({"library.bitrate": 0}, r"library\.bitrate: "),
        ({"library.bitrate": "0Mbit/s"}, r"library\.bitrate: "),
        ({"library.watched": 0.5}, r"library\.watched: only videos"),
        ({"library.bitrate": 1000, "library.watched": 0}, r"library\.watched"),
        ({"protocols.preload.pieces": 9}, r"protocols\.preload\.pieces: a file has only 8"),
    ],
)
def test_bad_keys_are_refused_by_name(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        run(gathering(1, 2), overrides=changes)


@pytest.mark.parametrize(("coded", "radio"), [(False, {}), (True, {"channel": SINR})])
def test_one_answer_on_any_workers_and_through_a_resume(tmp_path, coded, radio):
    scenario = town({"cache": "4MB"}, faults=FAULTS, radio=radio, protocols={"preload": {"pieces": 2}})
    if coded:
        scenario["groups"]["phones"]["protocols"] = ["lru"]
        scenario["protocols"]["lru"] = {"pieces": 3}
    scenario["library"] |= {"pieces": 5, "coded": coded, "bitrate": "12Mbit/s", "watched": [0.2, 1.0]}
    scenario["groups"]["kiosk"] |= {"count": 3, "cache": "4MB", "protocols": ["preload"]}
    unbroken = start(scenario, tmp_path / "one", None)
    start(scenario, tmp_path / "two", 1.7, workers=3, stop_s=4, wire_all=True)
    assert_unbroken(carry_on(tmp_path / "two", workers=2), unbroken)
    assert unbroken.summary["streaming"]["stalls"] > 0
    assert unbroken.summary["served_bytes"]["helper"] > 0
    inquiry = explain(unbroken)
    for row in unbroken.requests().dropna(subset="delay").head(12).itertuples():
        story = inquiry.request(row.id)
        assert sum(stall.end - stall.start for stall in story.viewing.stalls) == pytest.approx(row.stall)
        given = row.self_bytes + row.peer_bytes + row.helper_bytes + row.edge_bytes + row.backhaul_bytes
        assert row.watched_bytes <= sum(part.bytes for part in story.pieces) == given <= row.size


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("cache", [1, "8MB"])
def test_a_plain_cache_keeps_so_many_pieces_of_each_file(coded, cache):
    """A quarter of each of four files fits, so LRU finds a quarter of those among the last four again."""
    files = [0, 1, 2, 3, 0, 4, 1, 0, 3, 2]
    asker = {"cache": cache, "demand": asks(*((4 * place, 0, file) for place, file in enumerate(files)))}
    scenario = gathering(1, 1, asker=asker, library={"files": 5, "coded": coded}, duration=40)
    del scenario["groups"]["holders"]
    found = run(scenario | {"protocols": {"lru": {"pieces": 2}}}).requests()["self_bytes"]
    assert list(found / (2 * MB)) == [0, 0, 0, 0, 1, 0, 0, 1, 1, 0]


@pytest.mark.parametrize("coded", [False, True])
def test_a_helper_with_a_plain_cache_fetches_only_the_pieces_that_it_keeps(coded):
    scenario = gathering(1, 1, asker={"demand": asks((2, 0, 0), (9, 0, 0))}, library={"coded": coded})
    scenario["groups"]["holders"] |= {"role": "helper", "protocols": ["lru"]}
    result = run(scenario | {"protocols": {"lru": {"pieces": 3}}})
    assert list(result.requests()["helper_bytes"]) == [0, 3 * MB]
    assert result.summary["file_bytes"]["cellular"]["refill"] == 3 * MB


def test_the_manuals_protocol_makes_videos_start_at_once(tmp_path):
    [source] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/pieces.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "prefix.py").write_text(source)
    asker = {"cache": "20MB", "protocols": [f"{tmp_path}/prefix.py:Prefix"], "demand": asks((14, 0, 3))}
    row = only_request(gathering(1, 1, asker=asker, library={"files": 10, "bitrate": "2Mbit/s"}))
    assert (row.self_bytes, row.startup, row.stall) == (2 * MB, 0, 0)
