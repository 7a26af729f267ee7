import csv
import gzip
from types import SimpleNamespace

import numpy as np
import pytest

from d2demu.world.demand import Replay
from d2demu.world.demand.library import Library
from d2demu.world.demand.logs import logged_requests
from d2demu.world.errors import InputError
from d2demu.world.site import Site
from d2demu.world.traces import read_contacts
from support import real

S = 1_000_000
LOG = "time,user,file\n1030,20,c\n1010,100,b\n1010,3,a\n1050,3,b\n"
"""Its users in order are 3, 20 and 100, and its files a, b and c."""


def rows(requests):
    made, reached = [], 0
    while batch := requests.next_batch():
        assert reached <= batch.time_us[0] <= batch.time_us[-1] < batch.until_us
        made += zip(batch.time_us.tolist(), batch.agent.tolist(), batch.file.tolist(), strict=True)
        reached = batch.until_us
    return made


@pytest.fixture
def replay(tmp_path):
    def start(text=LOG, trace=None, labels=(), requesters=(0, 1), seed=1, **keys):
        (tmp_path / "log.csv").write_text(text)
        library = Library(requests={"file": tmp_path / "log.csv", **keys})
        contacts = trace and SimpleNamespace(origin_s=trace[0], span_s=trace[1] - trace[0])
        site = Site(seed, (1, 1), {}, labels=labels, contacts=contacts)
        return logged_requests(library, site, np.array(requesters, dtype=int))

    return start


def test_without_a_trace_a_log_keeps_its_pace_and_its_users_are_dealt_in_turn(replay):
    requests = replay(requesters=(4, 7))
    assert rows(requests) == [(0, 4, 1), (0, 4, 0), (20 * S, 7, 2), (40 * S, 4, 1)]
    assert requests.span_s == 40.000001
    assert requests.popularity(4, 0) == pytest.approx([1 / 3, 2 / 3, 0])


@pytest.mark.parametrize(
    ("keys", "times", "span_s", "note"),
    [
        ({"span": "1h"}, [0, 0, 1800 * S, 3600 * S - 1], 3600, "stretch"),
        ({"trace": (1000, 1100)}, [10 * S, 10 * S, 30 * S, 50 * S], 100, "trace"),
        ({"trace": (1010, 1050)}, [0, 0, 20 * S, 40 * S - 1], 40, "trace"),
        ({"trace": (1020, 1120)}, [0, 0, 50 * S, 100 * S - 1], 100, "stretch"),
        ({"trace": (1020, 1120), "map_times": "trace"}, [10 * S, 30 * S], 100, "trace"),
        ({"trace": (1000, 1100), "map_times": "stretch"}, [0, 0, 50 * S, 100 * S - 1], 100, "stretch"),
        ({"trace": (1000, 1100), "map_times": "own"}, [0, 0, 20 * S, 40 * S], 40.000001, "own"),
        ({"text": "time,user,file\n5,1,a\n5,2,b\n", "span": 10}, [0, 0], 10, "stretch"),
    ],
)
def test_times_are_mapped_as_the_notes_say(replay, keys, times, span_s, note):
    requests = replay(**keys)
    assert [row[0] for row in rows(requests)] == times
    assert requests.span_s == span_s
    assert f'map_times = "{note}"' in " ".join(requests.notes)


@pytest.mark.parametrize(
    ("keys", "agents", "note"),
    [
        ({"labels": ("20", "100", "3")}, [1, 2, 0, 2], "same name"),
        ({"labels": ("20", "100", "3"), "map_users": "deal"}, [2, 0, 1, 0], "dealt"),
        ({"labels": ("20", "9", "3")}, [2, 0, 1, 0], "Only 2"),
        ({"labels": ("20", "9", "3"), "map_users": "label"}, [2, 0, 2], "1 of 4 requests"),
        ({"requesters": range(101), "map_users": "label"}, [100, 3, 20, 3], "same name"),
    ],
)
def test_users_are_mapped_as_the_notes_say(replay, keys, agents, note):
    requests = replay(**{"requesters": (0, 1, 2)} | keys)
    assert [row[1] for row in rows(requests)] == agents
    assert note in " ".join(requests.notes)


def test_requests_without_users_are_dealt_by_the_seed(replay):
    text = "time,file\n" + "".join(f"{time},f{time % 7}\n" for time in range(2000))
    first, again, other = ([row[1] for row in rows(replay(text, requesters=(3, 5), seed=seed))] for seed in (1, 1, 2))
    assert first == again != other
    assert set(first) == {3, 5}
    assert first.count(3) == pytest.approx(1000, abs=90)


def test_a_log_brings_its_files_and_their_sizes(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,user,file,size\n1,1,10,500\n2,1,9,700\n")
    catalogue = Library(files=5, requests=path).catalogue(1)
    assert (catalogue.files, catalogue.labels, catalogue.sizes.tolist()) == (2, ("9", "10"), [700, 500])
    assert Library(file_size=3, requests={"file": path, "own_sizes": False}).catalogue(1).sizes.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"requesters": ()}, "no agent"),
        ({"map_times": "trace"}, "needs a contact trace"),
        ({"map_users": "label"}, "no request"),
        ({"text": "time,file\n1,a\n", "map_users": "deal"}, "has none"),
        ({"labels": ("3", "3"), "map_users": "label"}, "several agents"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(replay, keys, words):
    with pytest.raises(InputError, match=words):
        replay(**keys)


def test_batches_never_split_an_instant_or_reorder_its_requests():
    number = np.arange(30_000)
    made = rows(Replay(number % 7, number, number, 30_000))
    assert [row[1] for row in made] == sorted(range(30_000), key=lambda each: each % 7)


def test_all_of_movielens_falls_within_the_high_school_trace():
    path = real("requests/ml-latest-small/ratings.csv.gz")
    contacts = read_contacts(real("contacts/HighSchool2013_proximity_net.csv.gz"))
    library = Library(requests=path)
    site = Site(1, (1, 1), {"pupils": range(327)}, labels=contacts.labels, contacts=contacts)
    requests = logged_requests(library, site, np.arange(327))
    made, labels = rows(requests), library.catalogue(1).labels
    assert (len(made), len(labels), requests.span_s) == (100_836, 9_724, 363_580)
    assert (made[0][0], made[-1][0]) == (0, 363_580 * S - 1)
    with gzip.open(path, "rt") as text:
        ratings = sorted(csv.DictReader(text), key=lambda row: int(row["timestamp"]))
    expected = [((int(row["userId"]) - 1) % 327, row["movieId"]) for row in ratings]
    assert [(agent, labels[file]) for _, agent, file in made] == expected
