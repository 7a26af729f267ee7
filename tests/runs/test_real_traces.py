"""Whole public traces. The expected values come from a separate, naive reading of the files."""

import gzip
import heapq
import json
from collections import defaultdict

import pytest

from d2demu.runs import load, run
from probes import assert_all_is_counted
from support import ROOT, d2demu, real

SCHOOL = "contacts/HighSchool2013_proximity_net.csv.gz"
RATINGS = "requests/ml-latest-small/ratings.csv.gz"
LATENCY_MS = 10


def contacts_ms(path):
    """Return the merged [start, end) intervals of each pair of agents."""
    with gzip.open(path, "rt") as stream:
        rows = sorted(tuple(map(int, line.split()[:3])) for line in stream)
    ids = {label: agent for agent, label in enumerate(sorted({label for row in rows for label in row[1:]}))}
    intervals = defaultdict(list)
    for time, a, b in rows:
        spans, start = intervals[frozenset((ids[a], ids[b]))], 1000 * (time - rows[0][0])
        if spans and spans[-1][1] >= start:
            spans[-1][1] = start + 20_000
        else:
            spans.append([start, start + 20_000])
    return intervals


def earliest_arrivals_ms(intervals):
    arrivals, frontier = {}, [(0, 0)]
    while frontier:
        now, agent = heapq.heappop(frontier)
        if agent not in arrivals:
            arrivals[agent] = now
            for pair, spans in intervals.items():
                if agent in pair and (start := next((s for s, end in spans if end > now), None)) is not None:
                    heapq.heappush(frontier, (max(now, start) + LATENCY_MS, min(pair - {agent})))
    return arrivals


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_flood_reaches_each_agent_when_an_earliest_arrival_search_says(workers):
    path = real("contacts/workplace_InVS15_tij.dat.gz")
    groups = {"people": {"protocols": [f"{ROOT}/examples/flood.py:Flood"]}}
    heard = run({"world": {"contacts": path}, "radio": {"discovery": "link"}, "groups": groups}, workers).records(
        "heard"
    )
    expected = earliest_arrivals_ms(contacts_ms(path))
    assert len(expected) > 200
    assert {0: 0} | dict(zip(heard.agent, (heard.time * 1000).round(), strict=True)) == expected


@pytest.mark.slow
def test_the_whole_high_school_replays_with_movielens_requests_on_two_workers(tmp_path):
    inputs = ("--set", f"world.contacts={real(SCHOOL)}", "--set", f"library.requests={real(RATINGS)}")
    done = d2demu("run", "replay", *inputs, "--workers", 2, "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    summary, requests = json.loads(done.stdout), load(tmp_path).requests()
    assert (summary["devices"], summary["links"]) == (327, {"up": 67_613, "down": 67_613})
    assert summary["requests"] == requests.id.nunique() == len(requests) == 100_836
    assert_all_is_counted(summary)
    assert requests.served.value_counts().to_dict() == {key: count for key, count in summary["served"].items() if count}
    assert summary["served"]["peer"] > 0
    assert summary["served"]["failed"] == 0
    assert requests.file_label.value_counts().head(1).to_dict() == {"356": 329}


@pytest.mark.slow
def test_the_first_four_hours_run_with_beacons_and_the_same_requests():
    inputs = {"world.contacts": real(SCHOOL), "library.requests": real(RATINGS)}
    beacons = run("replay", overrides=inputs | {"duration": "4h", "radio.discovery": "beacons"})
    longer = run("replay", overrides=inputs | {"duration": "5h"}).requests()
    starts = [start for spans in contacts_ms(real(SCHOOL)).values() for start, _ in spans]
    assert beacons.summary["links"]["up"] == sum(start < 4 * 3_600_000 for start in starts)
    assert beacons.summary["control"]["Advert"]["messages"] == 327 * 4 * 3600
    assert beacons.summary["served"]["peer"] > 0
    assert_all_is_counted(beacons.summary)
    columns = ["time", "agent", "file"]
    assert beacons.requests()[columns].equals(longer[longer.time < 4 * 3600][columns])
