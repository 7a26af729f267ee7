"""Any graph of plain state comes back the same, and a table names nothing beyond the vocabulary."""

import math
import pickle
import sys
from array import array
from collections import Counter, OrderedDict, defaultdict, deque
from decimal import Decimal
from pathlib import Path
from random import Random
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from d2demu.runs import load_scenario
from d2demu.runs.engine.checkpoint.decoding import Decoder, unpack
from d2demu.runs.engine.checkpoint.encoding import Encoder, Unstorable, pack
from d2demu.runs.engine.checkpoint.sets import layout_of
from d2demu.runs.engine.checkpoint.vocabulary import Vocabulary
from d2demu.runs.scenario.resolved import ResolvedScenario


def vocabulary_of(*protocols):
    groups = {"all": {"count": 1, "protocols": list(protocols)}}
    return Vocabulary(ResolvedScenario(load_scenario({"duration": 1, "groups": groups})))


@pytest.fixture(scope="module")
def words():
    return vocabulary_of(f"{Path(__file__).with_name('hoarding.py')}:Hoarder")


@pytest.fixture(scope="module")
def own(words):
    return words.user_modules[0]


def again(value, words):
    encoder = Encoder(words.names, set_layouts=True)
    root, entries, shapes = unpack(pack((encoder.encode(value), encoder.entries, list(encoder.shapes))))
    return Decoder(entries, shapes, words.things).decode(root)


SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.binary() | st.text(st.characters())
)
KEYS = st.recursive(SCALARS, lambda inner: st.tuples(inner, inner), max_leaves=3)
VALUES = st.recursive(
    SCALARS | st.fractions() | st.complex_numbers(allow_nan=False),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.lists(inner).map(deque)
        | st.dictionaries(KEYS, inner)
        | st.dictionaries(KEYS, inner).map(OrderedDict)
        | st.sets(st.integers())
    ),
    max_leaves=12,
)


@settings(max_examples=60)
@given(value=VALUES)
def test_nested_values_keep_their_types_and_their_order(words, value):
    assert repr(again(value, words)) == repr(value)


def test_rarer_types_come_back(words, own):
    values = [
        *(math.nan, -0.0, -(2**64), "\ud800", range(1, 9, 2), slice(1, None), Decimal("1.10"), bytearray(b"a")),
        *(array("h", [1, 2]), Counter("aab"), defaultdict(set, {1: {2}}), deque([1], 4), frozenset({(1, 2)})),
        *(SimpleNamespace(a=[1]), MappingProxyType({1: 0.5}), np.float32(0.1), np.bool_(True), np.str_("")),
        *(np.empty((0, 2)), np.array([[1], "a"], dtype=object), np.zeros(2, [("a", "i2"), ("b", "f4", 2)])),
        *(np.broadcast_to(np.arange(2), (2, 2)), np.array(3), math.sqrt, own.Range({"high": 2}), own.Spot(1, 2)),
    ]
    assert list(map(repr, again(values, words))) == list(map(repr, values))
    ledger = own.Ledger("debts")
    ledger[1] = 2
    assert (type(twin := again(ledger, words)), twin, twin.title) == (own.Ledger, {1: 2}, "debts")


@settings(max_examples=40)
@given(data=st.data())
def test_a_view_still_shares_its_arrays_memory(words, data):
    whole = data.draw(arrays.arrays(arrays.integer_dtypes(), arrays.array_shapes(min_dims=2, max_dims=3)))
    whole = whole.transpose(data.draw(st.permutations(range(whole.ndim)))).copy("K")
    view = whole[data.draw(st.tuples(*map(st.slices, whole.shape)))]
    twin_view, twin = again([view, whole], words)
    view += 1
    twin_view += 1
    assert (twin.tolist(), twin.dtype, twin.strides) == (whole.tolist(), whole.dtype, whole.strides)


def test_random_streams_carry_on(words):
    streams = [Random(1), np.random.default_rng(1), np.random.Generator(np.random.Philox(1)), np.random.RandomState(1)]

    def draw(plain, first, second, old):
        return [plain.gauss(0, 1), first.normal(), first.spawn(1)[0].random(), second.random(), old.normal()]

    draw(*streams)
    assert draw(*again(streams, words)) == draw(*streams)


def test_aliases_and_cycles_are_kept(words, own):
    inner = []
    ring = (inner, inner)
    inner.append(ring)
    ann, bob = own.Friend(1), own.Friend(2)
    ann.friends.add(bob)
    bob.friends.add(ann)
    ring, ann = again([ring, ann], words)
    assert ring[0] is ring[1]
    assert ring[0][0] is ring
    [bob] = ann.friends
    assert ann in bob.friends
    assert next(iter(bob.friends)) is ann


def test_a_long_chain_needs_no_deep_recursion(words, own):
    chain = None
    for _ in range(3 * sys.getrecursionlimit()):
        chain = own.Tally(chain)
    chain, length = again(chain, words), 0
    while chain:
        chain, length = chain.owner, length + 1
    assert length == 3 * sys.getrecursionlimit()
    nest = ()
    for _ in range(200):
        nest = (nest,)
    with pytest.raises(Unstorable, match="nested"):
        again(nest, words)


@pytest.mark.skipif(layout_of(set()) is None, reason="this interpreter's sets are not known")
def test_a_set_goes_on_iterating_as_it_would_have_where_pickle_fails(words):
    def churn(members, random, steps):
        history = []
        for _ in range(steps):
            number, choice = random.randrange(400), random.random()
            if choice < 0.6:
                members.add(number if number % 5 else (number, 0.5))
            elif choice < 0.7 and members:
                history.append(members.pop())
            elif choice < 0.72:
                members -= set(range(number))
            elif choice < 0.73:
                members.clear()
            elif members:
                members.discard(random.choice(list(members)))
        return [*history, *members]

    pickle_failures = 0
    for seed in range(300):
        members = set()
        churn(members, Random(seed), seed)
        twin, pickled = again(members, words), pickle.loads(pickle.dumps(members))
        expected = churn(members, Random(-1), 40)
        assert churn(twin, Random(-1), 40) == expected, seed
        pickle_failures += churn(pickled, Random(-1), 40) != expected
    assert pickle_failures > 100


@pytest.mark.skipif(layout_of(set()) is None, reason="this interpreter's sets are not known")
def test_a_frozenset_keeps_its_order_and_that_of_sets_made_from_it(words):
    random, members, copy_failures = Random(1), frozenset(), 0
    for _ in range(300):
        more, fewer = set(random.sample(range(200), 3)), set(random.sample(range(200), random.choice([1, 20])))
        twin = again(members, words)
        assert (type(twin), list(twin), hash(twin), twin in {members}) == (frozenset, [*members], hash(members), True)
        copy_failures += list(frozenset(list(members))) != list(members)
        members = (members | more) - fewer
        assert list((twin | more) - fewer) == list(members)
    assert copy_failures > 30


@pytest.mark.skipif(layout_of(set()) is None, reason="this interpreter's sets are not known")
def test_a_frozenset_made_by_symmetric_difference_keeps_its_order_or_is_refused(words):
    random, members, refusals = Random(2), frozenset(), []
    for _ in range(200):
        members ^= set(random.sample(range(0, 2400, 8), random.choice([3, 30, 200])))
        try:
            assert list(again(members, words)) == list(members)
        except Unstorable as error:
            refusals.append(str(error))
    assert len(refusals) < 200
    assert all("order cannot be restored" in refusal for refusal in refusals)


def test_a_set_of_texts_keeps_its_members_under_another_hash_seed(words):
    entries = [("object", 0, (), ("a", "b", "c"), (32, 7, (1, 2, 30), (5,)))]
    assert Decoder(entries, [("builtins:set",)], words.things).decode((0,)) == {"a", "b", "c"}


@pytest.mark.parametrize(
    "name", ["this:s", "builtins:print", "d2demu.world.plugins:find", "d2demu.agents.host:Host", "pathlib:Path"]
)
def test_a_name_beyond_the_vocabulary_is_refused_and_nothing_is_imported(name):
    things, before = vocabulary_of("lru").things, set(sys.modules)
    for entry in (("name", name), ("object", 0, ())):
        with pytest.raises(ValueError, match="no part of this run's protocols"):
            Decoder([entry], [(name,)], things).decode((0,))
    assert set(sys.modules) == before


def test_without_a_users_code_the_vocabulary_holds_only_agents_and_plain_types():
    things = vocabulary_of("lru").things
    homes = {getattr(thing, "__module__", "") for thing in things.values()}
    assert "d2demu.agents.timers:Timer" in things
    assert {home for home in homes if not home.startswith("d2demu.agents")} <= {
        *("builtins", "collections", "math", "random", "types", "d2demu.world.orders", "d2demu.world.user_groups")
    }


def test_bytes_never_become_pointers_or_private_methods(words):
    shapes = [("builtins:list",)]
    for entry in (("scalar", "|O", bytes(8)), ("bound", (1,), "__class__")):
        with pytest.raises(ValueError, match=r"cannot hold objects|unknown kind"):
            Decoder([entry, ("object", 0, (), (), None)], shapes, words.things).decode((0,))
