"""Shared counts and marginal gains, against direct counting."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2demu.agents.protocols.complement.contacts import REMEMBERED, FrequentPeers
from d2demu.agents.protocols.complement.messages import Need
from d2demu.agents.protocols.complement.outlook import Outlook, PeerNeed
from d2demu.agents.protocols.complement.tally import LOGS, WINDOW, Tally


def counts(tally):
    tally._recount()
    return {file: round(share * tally.taken) for file, share in tally.shares()[0].items()}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from([200, 60_000, 10_000_000]),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(0, 5)), min_size=1, max_size=16),
    st.randoms(use_true_random=False),
)
def test_every_device_ends_with_the_true_counts_however_news_is_repeated_or_delayed(files, steps, random):
    tallies, mail = [Tally(4, files, 100) for _ in range(4)], []
    for device, peer, file in steps:
        tallies[device].observe(device, files - 1 - file)
        if news := tallies[device].news_for(tuple(tallies[peer].lengths)):
            mail.append((peer, news))
        for receiver, news in random.sample(mail, len(mail) // 2):
            tallies[receiver].merge(news)
    for sender, receiver in product(tallies, repeat=2):
        if news := sender.news_for(tuple(receiver.lengths)):
            receiver.merge(news)
    assert [counts(tally) for tally in tallies] == [Counter(files - 1 - file for _, _, file in steps)] * 4


def test_a_newcomer_gets_the_latest_entries_and_passes_them_on_without_a_gap():
    first, second, third = (Tally(3, 200, 100) for _ in range(3))
    for file in range(40):
        first.observe(0, file)
        if file in (4, 39):
            second.merge(first.news_for(tuple(second.lengths)))
    third.merge(second.news_for(tuple(third.lengths)))
    assert sorted(counts(second)) == [*range(5), *range(24, 40)]
    assert sorted(counts(third)) == list(range(24, 40))


def test_counts_are_bounded_keep_a_steady_past_and_drop_one_that_has_shifted():
    law = np.arange(1, 1001) ** -0.8
    law /= law.sum()
    rng, tally = np.random.default_rng(1), Tally(10_000, 1000, 50)
    for number, file in enumerate(rng.choice(1000, 20_000, p=law).tolist()):
        tally.observe(number, file)
        tally.shares()
    assert (len(tally.lengths), len(tally._window)) == (LOGS, 2 * WINDOW)
    assert len(tally.shares()[0]) <= 50
    assert tally.shares()[0][0] == pytest.approx(law[0], rel=0.1)
    for file in rng.choice(1000, 1200, p=law[::-1]).tolist():
        tally.observe(0, file)
        tally.shares()
    assert 0 not in tally.shares()[0]
    assert tally.shares()[0][999] == pytest.approx(law[0], rel=0.35)


def test_files_with_equal_counts_are_kept_or_dropped_together():
    tally = Tally(1, 10, 3)
    for file in (9, 9, 0, 1, 2, 3):
        tally.observe(0, file)
    assert list(tally.shares()[0]) == [9]


def test_the_chance_of_meeting_is_the_share_of_request_times_that_would_meet_in_time():
    contacts, deadline_s, frequent = [(10, 20), (22, 30), (70, 75)], 8, FrequentPeers(8)
    for start_s, end_s in contacts:
        known = frequent.meet(1, start_s)
        frequent.part(1, end_s)
    times = np.arange(0.05, 100, 0.1)
    met = np.any([(times + deadline_s >= start) & (times < end) for start, end in contacts], axis=0)
    assert frequent.chance(known, 100) == pytest.approx(met.mean())


def test_only_the_steadiest_of_the_peers_out_of_range_are_remembered():
    frequent = FrequentPeers(0)
    for peer in range(30):
        frequent.meet(peer, 100 * peer)
        frequent.part(peer, 100 * peer + 50 - peer)
    assert sorted(frequent.known) == [*range(REMEMBERED), 29]


def test_a_gain_is_the_fall_in_expected_misses():
    shares, favourites = {0: 0.5, 1: 0.3, 2: 0.2}, {2: 1.0}
    users = [(1.0, {0: 204.0}, 0.0), (0.5, {0: 255.0, 1: 51.0, 2: 102.0}, 0.25)]
    peer = PeerNeed(Need(0.5, (0, 1, 2), bytes([255, 51, 102]), 0.25, (2,)))
    outlook = Outlook(1.0, [(0.5, (0,)), (0.6, (0, 3))], 0.0, favourites, [(0.5, peer)])

    def misses(held):
        return sum(
            ((1 - own) * shares[file] + own * favourites.get(file, 0))
            * (1 - cover.get(file, 0) / 255)
            * (1 - reach * (file == held))
            for (reach, cover, own), file in product(users, shares)
        )

    falls = [misses(None) - misses(file) for file in shares]
    assert outlook.gains(list(shares), shares, 0.0) == pytest.approx(falls)
