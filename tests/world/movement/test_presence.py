from itertools import takewhile
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

S = 1_000_000


def test_a_schedule_joins_touching_spells_and_uses_global_ids(make):
    spells = [{"member": 1, "join": 4, "leave": 6}, {"member": 1, "leave": 4}, {"member": 1, "join": "1min"}]
    changes = make.changes({"model": "schedule", "join": 2, "leave": 9, "spells": spells}, 2, first=10)
    assert list(changes) == [
        (0, 10, False),
        (2 * S, 10, True),
        (6 * S, 11, False),
        (9 * S, 10, False),
        (60 * S, 11, True),
    ]


def test_churn_has_exponential_spells_and_is_steady_from_the_start(make):
    changes = list(
        takewhile(lambda change: change[0] < 2000 * S, make.changes({"model": "churn", "on": 30, "off": 10}, 400))
    )
    assert changes == sorted(changes)
    assert sum(time_us == 0 for time_us, _, _ in changes) == pytest.approx(100, abs=30)
    state, lengths = dict.fromkeys(range(400), (0, True)), {True: [], False: []}
    for time_us, agent, present in changes:
        since_us, was = state[agent]
        assert present != was
        if 0 < since_us < 1500 * S:
            lengths[was].append((time_us - since_us) / S)
        state[agent] = time_us, present
    assert stats.kstest(lengths[True], "expon", (0, 30)).pvalue > 0.001
    assert stats.kstest(lengths[False], "expon", (0, 10)).pvalue > 0.001


def test_churn_can_begin_with_everyone_present(make):
    assert next(make.changes({"model": "churn", "on": 30, "off": 90, "begin": "present"}, 50))[0] > 0


PAIRS = st.sampled_from([(0, 1), (0, 2), (1, 2), (2, 3)])


@given(st.lists(st.tuples(st.integers(0, 40), PAIRS, st.integers(1, 9)), min_size=1, max_size=12), st.integers(1, 8))
def test_contact_spells_agree_with_a_scan_second_by_second(make, rows, gap):
    start, a, b, end = np.array([(start, *pair, start + length) for start, pair, length in sorted(rows)]).T
    contacts = SimpleNamespace(labels=tuple("abcd"), a=a, b=b, start_us=start * S, end_us=end * S)
    site = {"first": 1, "labels": (None, *"dcba"), "contacts": contacts}
    expected = []
    for node in range(4):
        busy = [t for t in range(60) if (((a == node) | (b == node)) & (start <= t) & (t < end)).any()]
        was = True
        for t in range(60):
            now = any(0 <= t - early <= late - early <= gap for early in busy for late in busy)
            if now != was:
                expected.append((t * S, 4 - node, was := now))
    assert list(make.changes({"model": "contacts", "gap": gap}, 4, **site)) == sorted(expected)


NO_CONTACTS = SimpleNamespace(labels=(), a=np.zeros(0, int), b=np.zeros(0, int))


@pytest.mark.parametrize(
    ("table", "site", "message"),
    [
        ({"model": "schedule", "join": 5, "leave": 5}, {}, "not after `join`"),
        ({"model": "schedule", "spells": [{"member": 2}]}, {}, "members are 0 to 1"),
        ({"model": "churn", "on": 0, "off": 1}, {}, "too short"),
        ("contacts", {}, "Set world.contacts"),
        ("contacts", {"contacts": NO_CONTACTS, "labels": (None, None)}, "not a node of the contact trace"),
    ],
)
def test_presence_that_cannot_work_is_refused(make, table, site, message):
    with pytest.raises(ValueError, match=message):
        make.changes(table, 2, **site)
