from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from d2demu.world.demand import Choice, Drawn, Replay, Weighted
from d2demu.world.demand.library import Library
from d2demu.world.demand.models import AnyDemand
from d2demu.world.demand.ranked import Zipf
from d2demu.world.demand.shuffle import shuffled
from d2demu.world.errors import InputError
from d2demu.world.site import Crowd, Site
from support import ROOT

DEMAND = TypeAdapter(AnyDemand)
S = 1_000_000
MIX = {
    "model": "mix",
    "parts": {"old": "zipf", "mine": {"model": "tastes", "top": 5}, "new": {"order": "new", "shift_at": [50]}},
    "shares": {"old": 0.5, "mine": 0.3, "new": 0.2},
}
LAWS = [
    {},
    {"exponent": 1.2, "order": "mine", "top": 20},
    {"shift_every": 50},
    {"model": "tastes"},
    {"model": "tastes", "common": 0.4, "shift_at": [50]},
    {"model": "tastes", "noise": 2, "order": "mine"},
    {"model": "tastes", "by": "community"},
    {"model": "tastes", "by": "community", "noise": 5},
    {"model": "tastes", "by": "type", "types": 2},
    {"flash": [{"file": 70, "at": 50, "lasts": 60}, {"file": 9, "at": 40, "lasts": 70, "share": 0.2}]},
    MIX,
]


def start(table, agents=3, every=1.0, files=100, seed=1, group="phones", first=10):
    """Start a group whose agents, from the first on, are in the communities 0, 1, none, 0, 1, none..."""
    community = np.resize([-1, 0, 1], first + agents)
    social = SimpleNamespace(community=community, community_names=("a", "b"))
    site = Site(seed, (1, 1), {group: range(first, first + agents)}, social=social)
    library = Library(files=files)
    demand = DEMAND.validate_python(table, context={"folder": ROOT / "examples"})
    return demand.start(Crowd(site, group), library, library.catalogue(seed), every)


def drain(requests, until_s):
    """Return the rows time, agent, file and tag, checking on the way what each batch promises."""
    columns, reached = [np.empty((4, 0), int)], 0
    while reached < until_s * S and (batch := requests.next_batch()):
        assert batch.until_us > reached
        assert np.all(np.diff(np.r_[reached, batch.time_us, batch.until_us - 1]) >= 0)
        assert len(batch.time_us) < 20_000
        tag = np.zeros_like(batch.file) if batch.tag is None else batch.tag
        columns.append(np.array([batch.time_us, batch.agent, batch.file, tag]))
        reached = batch.until_us
    made = np.hstack(columns)
    return made[:, made[0] < until_s * S]


def fits(drawn, chances):
    counts = np.bincount(drawn, minlength=len(chances))
    possible = chances > 0
    return not counts[~possible].any() and stats.chisquare(counts[possible], chances[possible] * len(drawn))[1] > 1e-4


def zipf(files, exponent=0.8):
    weights = np.array([1 / rank**exponent for rank in range(1, files + 1)])
    return weights / weights.sum()


def test_default_requests_are_poisson_for_each_agent_and_zipf_over_the_library():
    time, agent, file, _ = drain(start(Zipf(), agents=20, every=2), 5000)
    assert abs(len(time) - 50_000) < 4 * 50_000**0.5
    assert fits(agent - 10, np.full(20, 0.05))
    assert stats.kstest(np.diff(time[agent == 17]) / S, "expon", (0, 2)).pvalue > 1e-3
    assert fits(file, zipf(100))
    assert not fits(file, zipf(100, 0.75))


@pytest.mark.parametrize("table", LAWS, ids=str)
def test_popularity_is_the_law_of_what_is_drawn(table):
    requests = start(table, every=0.004)
    time, agent, file, _ = drain(requests, 100)
    for who in (10, 11, 12):
        assert fits(file[(agent == who) & (time < 40 * S)], requests.popularity(who, 0))
        assert fits(file[(agent == who) & (time >= 50 * S)], requests.popularity(who, 50))


@pytest.mark.parametrize("table", [*LAWS, {"model": "shot_noise", "lifetime": 60}], ids=str)
def test_a_saved_table_repeats_the_run_as_a_prefix_and_no_law_moves_a_request(table):
    saved = DEMAND.dump_python(DEMAND.validate_python(table), mode="json", by_alias=True)
    short, asked = drain(start(table), 300), start(saved)
    asked.popularity(11, 400)
    assert np.array_equal(drain(asked, 600)[:, : short.shape[1]], short)
    assert np.array_equal(short[:2], drain(start("zipf"), 300)[:2])
    assert not np.array_equal(short[2, :50], drain(start(table, seed=2), 300)[2, :50])


def test_a_group_without_a_rate_asks_for_nothing_but_has_its_tastes():
    requests = start("zipf", every=None)
    assert requests.next_batch() is None
    assert requests.popularity(10, 0) == pytest.approx(zipf(100))


@given(st.integers(1, 900), st.integers(0, 2000), st.integers(0, 3000), st.integers(1, 3000), st.integers(1, 3))
def test_periodic_requests_fall_at_their_phase(period, phase, begin, length, count):
    table = {"when": "periodic", "phase": f"{phase}ms", "start": begin / 1e3, "stop": (begin + length) / 1e3}
    time, agent, *_ = drain(start(table | {"count": count}, agents=2, every=period / 1e3), 10)
    due = range(begin + phase, begin + length, period)
    assert list(zip(time, agent, strict=True)) == [(t * 1000, a) for t in due for a in (10, 11) for _ in range(count)]


def test_without_a_phase_each_agent_keeps_its_own():
    time, agent, *_ = drain(start({"when": "periodic"}, agents=500, every=10), 100)
    assert all(np.diff(time[agent == who]).tolist() == [10 * S] * 9 for who in range(10, 510))
    assert stats.kstest(time[:500] / S, "uniform", (0, 10)).pvalue > 1e-3


def test_a_window_holds_a_fixed_number_for_each_agent():
    requests = start({"when": "window", "count": 3, "start": "1min", "stop": "70s"}, agents=400, every=None)
    time, agent, *_ = drain(requests, 1e6)
    assert set(np.bincount(agent - 10)) == {3}
    assert 60 * S <= time[0] <= time[-1] < 70 * S
    assert stats.kstest(time / S, "uniform", (60, 10)).pvalue > 1e-3
    assert requests.next_batch() is None
    assert drain(start({"when": "window", "start": 60}, every=None), 1e6)[:2].tolist() == [[60 * S] * 3, [10, 11, 12]]
    assert Zipf().needs_rate
    assert not Zipf(when="window").needs_rate


@pytest.mark.parametrize("when", ["poisson", "periodic"])
@pytest.mark.parametrize(
    ("hours", "active"),
    [([8, 11], [8, 9, 10]), ([22, 1], [22, 23, 0]), ([[1, 3], [2, 4], [23, 24]], [1, 2, 3, 23]), ([0, 24], range(24))],
)
def test_requests_keep_their_rate_in_the_active_hours_only(when, hours, active):
    time, *_ = drain(start({"when": when, "hours": hours}, every=60), 3 * 86400)
    assert fits(time // (3600 * S) % 24, np.isin(range(24), active) / len(active))
    assert len(time) == pytest.approx(3 * 180 * len(active), rel=0.1)


def test_a_flash_crowd_takes_its_share_of_a_surge():
    requests = start({"flash": {"file": 99, "at": 100, "lasts": 100, "share": 0.6, "surge": 4}}, agents=50)
    time, _, file, tag = drain(requests, 300)
    assert fits(time // (100 * S), np.array([1, 4, 1]) / 6)
    flash = tag == requests.tags.index("flash")
    assert set(file[flash]) == {99}
    assert set(time[flash] // (100 * S)) == {1}
    assert flash.sum() == pytest.approx(0.6 * 4 * 5000, rel=0.04)


def test_groups_agree_on_a_shift_and_on_a_named_order():
    one, other = (start({"shift_at": ["1min"]}, group=name) for name in "ab")
    assert one.popularity(10, 59.999999) == pytest.approx(zipf(100))
    assert one.popularity(10, 60) != pytest.approx(zipf(100))
    assert np.sort(one.popularity(10, 60))[::-1] == pytest.approx(zipf(100))
    assert one.popularity(10, 60) == pytest.approx(other.popularity(11, 1e6))
    x, same, y = (start({"order": order}, group=name).popularity(10, 0).tolist() for order, name in ("xa", "xb", "ya"))
    assert x == same != y


def test_tastes_are_shared_by_exactly_those_they_belong_to():
    def tastes(**keys):
        requests = start({"model": "tastes", **keys}, agents=30)
        return requests, [tuple(requests.popularity(agent, 0)) for agent in range(10, 40)]

    assert len(set(tastes()[1])) == 30
    _, laws = tastes(by="community")
    assert laws == laws[:3] * 10
    assert len(set(laws)) == 3
    assert laws[2] == pytest.approx(zipf(100))
    requests, laws = tastes(by="type", types=4)
    types = [requests.facts(agent, 0)["type"] for agent in range(10, 40)]
    assert len(set(zip(types, laws, strict=True))) == len(set(types)) == len(set(laws)) == 4


def test_rank_noise_swaps_two_files_as_often_as_two_gaussians_cross():
    requests = start({"model": "tastes", "noise": 2}, agents=4000, files=2)
    swapped = np.array([requests.popularity(agent, 0).argmax() for agent in range(10, 4010)])
    chance = stats.norm.cdf(-1 / (2 * 2**0.5))
    assert fits(swapped, np.array([1 - chance, chance]))


def test_each_community_asks_for_its_own_file():
    requests = start({"model": "community_file", "when": "window"}, agents=4, every=None)
    assert drain(requests, 1)[1:3].tolist() == [[10, 11, 13], [0, 1, 0]]
    assert requests.facts(11, 0) == {"file": 1}
    assert not requests.popularity(12, 0).any()
    assert "1 of 4" in requests.notes[0]


def test_a_mix_tags_each_request_with_the_part_that_chose_it():
    requests = start(MIX, every=0.01)
    _, agent, file, tag = drain(requests, 50)
    assert fits(tag, np.array([MIX["shares"][name] for name in requests.tags]))
    favourites = requests.facts(11, 0)["mine"]["favourites"]
    own = file[(agent == 11) & (tag == requests.tags.index("mine"))]
    assert fits([favourites.index(each) for each in own], zipf(5))


def test_two_tastes_in_a_mix_are_independent():
    part = {"model": "tastes", "top": 10}
    facts = start({"model": "mix", "parts": {"a": part, "b": part}}).facts(10, 0)
    assert facts["a"] != facts["b"]


def test_new_files_appear_at_their_rate_and_fade_with_their_lifetime():
    table = {"model": "shot_noise", "new_every": 1, "lifetime": 50, "exponent": 0, "first": 100}
    requests = start(table, files=6000, every=0.3)
    time, _, file, _ = drain(requests, 5000)
    assert file.min() >= 100
    newest = np.array([np.flatnonzero(requests.popularity(10, t))[-1] for t in range(5001)])
    assert newest[-1] - newest[0] == pytest.approx(5000, rel=0.05)
    assert np.all(file <= newest[time // S + 1])
    born_s = np.searchsorted(newest, file) - 0.5
    age_s = (time / S - born_s)[time > 500 * S]
    assert age_s.mean() == pytest.approx(50, rel=0.04)
    assert (age_s > 100).mean() == pytest.approx(np.exp(-2), rel=0.08)


def test_shot_noise_draws_from_its_popularity_once_the_files_run_out():
    requests = start({"model": "shot_noise", "new_every": 1, "lifetime": 15, "start": 200}, every=0.001)
    assert fits(drain(requests, 250)[2], requests.popularity(10, 200))
    assert "last new file" in requests.notes[0]


def test_a_script_is_replayed_in_time_order():
    requests = start({"model": "script", "requests": [["2s", 12, 5], [1, 11, 7], ["1s", 10, 7], [3, 12, 6]]})
    assert drain(requests, 9)[:3].T.tolist() == [[S, 11, 7], [S, 10, 7], [2 * S, 12, 5], [3 * S, 12, 6]]
    assert requests.popularity(12, 0)[5:8].tolist() == [0.5, 0.5, 0]


def test_the_example_of_an_own_model_gets_the_timing_keys():
    time, _, file, _ = drain(start({"model": "own_demand.py:Geometric", "ratio": 0.5, "start": 5}, files=4), 999)
    assert time[0] >= 5 * S
    assert fits(file, np.array([8, 4, 2, 1]) / 15)
    assert (ROOT / "examples/own_demand.py").read_text().split("\n\n", 1)[1] in (ROOT / "docs/demand.md").read_text()


def test_a_large_group_has_its_own_tastes_over_a_large_library():
    requests = start("tastes", agents=200_000, files=1_000_000, every=60)
    _, agent, file, _ = drain(requests, 10)
    assert len(agent) == pytest.approx(200_000 / 6, rel=0.03)
    assert fits(file // 10_000, np.full(100, 0.01))


@given(st.integers(0, 2**64 - 1), st.integers(1, 3000), st.integers(0, 2**62))
def test_a_shuffle_is_a_permutation(key, size, which):
    assert sorted(shuffled(key, size, np.full(size, which), np.arange(size))) == list(range(size))


@pytest.mark.parametrize("size", [3, 64, 65, 100])
def test_the_first_two_files_of_a_shuffle_are_any_pair_with_equal_chance(size):
    first, second = (shuffled(7, size, np.arange(60_000), np.full(60_000, place)) for place in (0, 1))
    assert fits(first * size + second, (1 - np.eye(size)).ravel() / (size * (size - 1)))


@pytest.mark.parametrize(
    ("table", "place", "words"),
    [
        ({"model": "zipff"}, (), 'Did you mean "zipf"'),
        ({"strat": 1}, ("strat",), 'Did you mean "start"'),
        ({"start": 5, "stop": 5}, ("stop",), "not after start"),
        ({"phase": 0}, ("phase",), "periodic"),
        ({"count": 2}, ("count",), "window"),
        ({"hours": [8, 8]}, ("hours",), "different hours"),
        ({"hours": [8, 9], "when": "window"}, ("hours",), "Remove hours"),
        ({"when": "periodic", "flash": {"file": 0, "at": 0, "lasts": 1, "surge": 2}}, ("flash",), "Poisson"),
        ({"shift_at": [1], "shift_every": 1}, ("shift_every",), "Remove one"),
        ({"model": "tastes", "by": "type"}, ("types",), "number of types"),
        ({"model": "mix", "parts": {"a": {"start": 3}}}, ("parts", "a", "start"), "whole mix"),
        ({"model": "mix", "parts": {"a": {"model": "script", "requests": []}}}, ("parts", "a"), "own times"),
        ({"model": "mix", "parts": {"a": "zipf"}, "shares": {"a": 0.5}}, ("shares",), "add up to 0.5"),
        ({"model": "mix", "parts": {"a": "zipf"}, "shares": {"b": 1}}, ("shares",), "each part"),
    ],
)
def test_a_bad_table_is_refused_at_its_key(table, place, words):
    with pytest.raises(ValidationError, match=words) as caught:
        DEMAND.validate_python(table)
    assert caught.value.errors()[0]["loc"] == place


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ({"top": 101}, {}, "100 files"),
        ({"flash": {"file": 100, "at": 0, "lasts": 1}}, {}, "0 to 99"),
        ({"model": "script", "requests": [[0, 0, 0]]}, {}, "ids are 10 to 12"),
        ({"model": "script", "requests": [[0, 10, 100]]}, {}, "request 1 names file 100"),
        ("shot_noise", {}, "Raise library.files"),
        ("community_file", {"files": 1}, "names file 1"),
        ({"when": "window", "count": 10**7}, {}, "limit"),
        ({"model": "own_demand.py:Geometric", "ratio": -1}, {}, "weights"),
    ],
)
def test_a_table_that_does_not_fit_the_world_is_refused_at_the_start(table, keys, words):
    with pytest.raises(InputError, match=words):
        start(table, **keys)


def test_demand_by_community_needs_communities():
    crowd = Crowd(Site(1, (1, 1), {"phones": range(2)}), "phones")
    with pytest.raises(InputError, match="has none"):
        DEMAND.validate_python("community_file").start(crowd, Library(), Library().catalogue(1), 1)


def test_an_own_model_that_strays_from_the_library_or_the_clock_is_stopped():
    class FromOne(Weighted):
        def draw(self, agent, time_us, rng):
            return Choice(self.pick(len(agent), rng) + 1)

    class Mine(Drawn):
        def law(self, audience):
            return FromOne([1, 1])

    with pytest.raises(InputError, match="covers 2 files"):
        start(Mine(), files=3)
    with pytest.raises(InputError, match="from 0 to 1"):
        drain(start(Mine(), files=2), 100)
    with pytest.raises(InputError, match="whole microseconds"):
        Replay(np.array([0.5]), np.array([0]), np.array([0]), 1)
