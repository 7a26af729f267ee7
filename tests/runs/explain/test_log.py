"""The recording and its queries, against the living run and against whole tables in pandas."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2demu.agents import Message, Protocol, on
from d2demu.runs import Emulation, InputError, Limits, run
from d2demu.runs.explain import Input, explain
from d2demu.runs.explain.holding import Fold, fold
from d2demu.runs.explain.pages import holding_page
from d2demu.runs.explain.roots import root_of
from d2demu.runs.record import tables
from d2demu.runs.scenario import bundled_scenarios
from probes import at, contact_file

BUSY = {
    "duration": 30,
    "world": {"area": [90, 90]},
    "radio": {"loss": 0.15},
    "library": {"files": 12},
    "fetching": {"queue": 0, "max_hops": 2},
    "results": {"warm_up": 3},
    "groups": {
        "phones": {"count": 14, "cache": 2, "request_every": 3, "mobility": {"model": "waypoint", "speed": [3, 9]}},
        "patient": {"count": 6, "cache": 2, "request_every": 4, "deadline": 2, "selfish": 0.5},
        "cells": {"role": "base_station", "count": 2},
    },
    "faults": [
        {"kind": "crash", "agents": [1, 15], "start": 9.5, "end": 12},
        {"kind": "partition", "agents": [2, 3], "start": 14, "end": 17},
        {"kind": "delay", "by": 1.5, "probability": 0.05},
        {"kind": "duplicate", "probability": 0.05},
    ],
}
MOMENTS = (0.0, 4.01, 9.5, 11.3, 15.0, 29.9)


@pytest.fixture(scope="module")
def busy():
    """A run in many small files and row groups, and what its agents and world were at some moments."""
    with pytest.MonkeyPatch.context() as patch:
        for name, rows in (("BATCH", 100), ("GROUP", 300), ("FILE", 900)):
            patch.setattr(tables, f"_ROWS_PER_{name}", rows)
        model, seen = Emulation(BUSY, record="all"), {}
        for time in MOMENTS:
            model.run_until(time + 1e-6)
            near = model.engine.world.neighbours
            seen[time] = [
                (tuple(a.cache), a.peers(), tuple(sorted(near[a.id])), a.role, a.running, a.station)
                for a in map(model.agent, range(22))
            ]
        return model.result(), seen


def test_the_state_at_a_moment_is_what_the_living_run_had(busy):
    result, seen = busy
    log = explain(result).log()
    for time, agents in seen.items():
        states = [log.state(agent, time) for agent in range(22)]
        assert [(s.files, s.peers, s.in_range, s.role, s.present, s.station) for s in states] == agents
        assert log.holders(0, time) == tuple(agent for agent, state in enumerate(agents) if 0 in state[0])
        assert log.links(time) == [(a, b) for a, state in enumerate(agents) for b in state[2] if a < b]
        assert log.roles(time) == [state[3] for state in agents]
    assert any(state[1] != state[2] for state in seen[15.0])


def test_timelines_hold_every_input_and_every_effect_once(busy):
    result, _ = busy
    timelines = [explain(result).timeline(agent) for agent in range(22)]
    for timeline, inputs in zip(timelines, result.agents()["inputs"], strict=True):
        assert [entry.input.event for entry in timeline] == list(range(1, inputs + 1))
        assert all(entry.input.message for entry in timeline if entry.input.kind == "message")
    entries = [entry for timeline in timelines for entry in timeline]
    for effect, table in (("sent", "sends"), ("changes", "changes"), ("steps", "steps")):
        assert sum(len(getattr(entry, effect)) for entry in entries) == result.manifest["rows"][table]
    assert explain(result).timeline(4, 5, 20, limit=7) == tuple(e for e in timelines[4] if e.input.time >= 5)[:7]


def test_every_copy_is_found_from_its_message(busy):
    result, _ = busy
    log, copies = explain(result).log(), result.table("copies")
    assert {"delivered", "lost", "no_link", "in_flight"} <= set(copies.fate)
    odd = copies[(copies.fate == "in_flight") | (copies["copy"] > 0)].id.unique()[::4]
    for message_id in [*odd, *copies.id[::200]]:
        found = [(c.receiver, c.copy, c.fate) for c in log.copies([log.message(int(message_id))])]
        assert found == list(copies[copies.id == message_id][["receiver", "copy", "fate"]].itertuples(False))


def test_misses_add_up_to_the_summary_and_agree_with_their_stories(busy):
    result, _ = busy
    inquiry, served = explain(result), result.summary["served"]
    misses = inquiry.misses()
    assert (misses.requests, misses.open) == (result.summary["requests"], served["open"])
    assert (
        sum(misses.by_reason.values()) == len(misses.frame()) == sum(served[k] for k in ("edge", "backhaul", "failed"))
    )
    assert sum(map(bool, misses.by_reason.values())) >= 6
    reasons = {miss.request: miss.reason for miss in misses.misses}
    for request in result.requests().itertuples():
        story = inquiry.request(request.id)
        assert (story.miss and story.miss.reason) == reasons.get(request.id)
        if reasons.get(request.id) == "no_holder_in_range":
            near = inquiry.state(request.agent, request.time).in_range
            assert set(near).isdisjoint(inquiry.holders(request.file, request.time))


@pytest.mark.parametrize("record", ["summary", Limits(agents=(0,), kinds=("links", "Get"), start=5, end=9)])
def test_a_lesser_recording_gives_the_same_digest_and_the_same_answers(busy, record, tmp_path):
    full, lesser = explain(busy[0]), explain(run(BUSY, record=record, out=tmp_path))
    before = {path: path.stat().st_mtime_ns for path in [tmp_path, *tmp_path.rglob("*")]}
    assert lesser.recorded.result.summary["digest"] == busy[0].summary["digest"]
    assert lesser.misses() == full.misses()
    missed = [miss for miss in full.misses().misses if miss.reason != "no_holder_in_range"]
    agent = missed[0].agent
    for miss in (miss for miss in missed if miss.agent == agent):
        assert lesser.request(miss.request) == full.request(miss.request)
    assert (lesser.timeline(agent), lesser.state(agent, 20)) == (full.timeline(agent), full.state(agent, 20))
    assert (lesser.repeats, full.repeats) == (2, 0)
    assert lesser.holding(agent, missed[0].file) == full.holding(agent, missed[0].file)
    assert before == {path: path.stat().st_mtime_ns for path in [tmp_path, *tmp_path.rglob("*")]}


def test_limits_keep_exactly_their_rows(busy):
    full, limited = busy[0], run(BUSY, record=Limits(agents=(3, 4), kinds=("cache", "links", "Get"), start=5, end=25))
    wanted = {
        "changes": "agent in (3, 4) and change in ('put', 'evict') and 5 <= time <= 25",
        "links": "(a in (3, 4) or b in (3, 4)) and 5 <= time <= 25",
        "sends": "kind == 'Get' and (id // 2**32 in (3, 4) or to in (3, 4)) and 5 <= time <= 25",
        "requests": "id >= 0",
    }
    for name, query in wanted.items():
        assert len(limited.table(name)) > 0
        assert limited.table(name).equals(full.table(name).query(query).reset_index(drop=True))
    assert limited.manifest["rows"]["events"] == limited.manifest["rows"]["steps"] == 0


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"agents": (22,)}, "no agent 22"), ({"kinds": ("link",)}, 'mean "links"'), ({"start": 3, "end": 2}, "nothing")],
)
def test_limits_that_cannot_be_met_are_refused(limits, message):
    with pytest.raises(InputError, match=message):
        run(BUSY, record=Limits(**limits))


@pytest.mark.slow
def test_answers_do_not_depend_on_the_workers(busy):
    one, two = explain(busy[0]), explain(run(BUSY, workers=2, record="all"))
    assert (two.misses(), two.timeline(7), two.holding(7, 0)) == (one.misses(), one.timeline(7), one.holding(7, 0))
    limited = explain(run(BUSY, workers=2, record=Limits(agents=(7,))))
    assert (limited.timeline(7), limited.repeats) == (one.timeline(7), 0)


def assert_chains_end_in_the_world(result):
    """Follow every input and effect back through whole tables, and a sample of them through the log as well."""
    events, copies = result.table("events"), result.table("copies").query("fate == 'delivered'")
    causes = {name: dict(zip(t.id, t.cause, strict=True)) for name in ("sends", "orders") for t in [result.table(name)]}
    parent, roots = {}, {}
    for row in events.itertuples():
        if row.kind == "timer":
            parent[row.agent, row.event] = (row.agent, row.cause)
        elif row.order:
            parent[row.agent, row.event] = (row.order >> 32, causes["orders"][row.order])
        else:
            roots[row.agent, row.event] = (row.agent, row.event)
            assert not row.kind.startswith("Transfer")
    for message_id, receiver, event in zip(copies.id, copies.receiver, copies.event, strict=True):
        parent[receiver, event] = (message_id >> 32, causes["sends"][message_id])
    assert len(parent) + len(roots) == result.agents()["inputs"].sum()
    for start in parent:
        path = [start]
        while path[-1] not in roots:
            path.append(parent[path[-1]])
            assert len(path) <= len(parent) + 1
        roots.update(dict.fromkeys(path, roots[path[-1]]))
    for table in map(result.table, ("changes", "records", "steps")):
        assert set(zip(table.agent, table.event, strict=True)) <= roots.keys()
    assert {(key >> 32, cause) for key, cause in causes["sends"].items()} <= roots.keys()
    log = explain(result).log()
    for agent, event in list(parent)[:: len(parent) // 15 + 1]:
        *between, root = log.causes(given := log.input(int(agent), int(event)))
        assert (root.kind, (root.agent, root.event)) == ("world", roots[agent, event])
        assert root_of(log, given) == (root, len(between) + 1)


def test_every_cause_chain_ends_in_the_world_despite_faults(busy, monkeypatch):
    monkeypatch.setattr("d2demu.runs.explain.roots._ROWS_AT_ONCE", 300)
    assert_chains_end_in_the_world(busy[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenarios())
def test_every_cause_chain_of_a_bundled_scenario_ends_at_a_start_or_a_world_event(name, tmp_path):
    overrides = {"duration": 5 if name in ("dgpa", "ccsb") else 20, "results.warm_up": 0}
    if name in ("replay", "daytime"):
        trace = contact_file(tmp_path, (0, 1, 0, 9), (1, 2, 4, 20))
        overrides |= {"world.contacts": str(trace), "groups.phones.request_every": 2}
    result = run(name, overrides=overrides, record="all")
    assert_chains_end_in_the_world(result)
    # Its folder repeats without --trust, to the same digest.
    result.manifest["record"] = "summary"
    assert explain(result).misses().requests == result.summary["requests"]


class Choice(Message):
    file: int
    weight: float


class Poll(Message):
    round: int


class Vote(Message):
    choices: tuple[Choice, ...]


class Elsewhere:
    class Vote(Message):
        veto: bool


class Council(Protocol):
    """Agent 0 polls the others twenty times, and then stores what the last voter chose."""

    def start(self):
        self.round = self.votes = 0
        if self.id == 0:
            self.after(1, self.poll)

    def poll(self):
        self.round += 1
        self.broadcast(Poll(self.round))

    @on(Poll)
    def vote(self, poll, chair):
        self.send(chair, Vote((Choice(self.id, 0.5),)))
        if poll.round == 1:
            self.send(chair, Elsewhere.Vote(False))

    @on(Vote)
    def count(self, vote, voter):
        self.votes += 1
        if self.votes == 60:
            self.record("elected", file=voter, tally={(1, 2): 3})
            self.cache.put(voter, "won\x1b[2J the vote")
        elif self.votes % 3 == 0:
            self.poll()


@pytest.fixture(scope="module")
def council():
    groups = {"members": at(0, 1, 2, 3, cache=1, protocols=[Council])}
    return explain(run({"duration": 3, "groups": groups}, record="all"))


def test_a_holding_is_traced_through_its_votes_and_long_repeats_are_folded(council):
    holding = council.holding(0, 3)
    decided, polled, folded, *_, timer, start = holding.chain
    assert holding.holds
    assert [(vote.other, vote.name) for vote in (*decided.heard, decided.input)] == [(n, "Vote") for n in (1, 2, 3)]
    assert decided.records[0].fields == {"file": 3, "tally": {"(1, 2)": 3}}
    assert polled.input.message.fields == {"round": 20}
    assert (folded.hops, folded.pattern) == (36, ("Vote", "Poll"))
    assert (timer.input.name, start.input.name) == ("Council.poll", "start")
    assert "36 more of Vote, Poll" in "\n".join(holding_page(holding))
    assert council.holding(0, 3, time=1).history == council.holding(0, 2).chain == ()


def test_a_chain_too_long_to_tell_still_ends_at_its_root(council, monkeypatch):
    def length(holding):
        return sum(hop.hops if isinstance(hop, Fold) else 1 for hop in holding.chain)

    whole = council.holding(0, 3)
    monkeypatch.setattr("d2demu.runs.explain.holding._MOST_TOLD", 5)
    cut = council.holding(0, 3)
    assert (len(cut.chain), cut.chain[-1], length(cut)) == (7, whole.chain[-1], length(whole))
    assert f"… {length(whole) - 6} more inputs, back to 0 s …" in "".join(holding_page(cut))


def test_namesakes_and_nested_messages_keep_their_own_field_names(council):
    votes = [entry.input.message for entry in council.timeline(0) if entry.input.name == "Vote"]
    assert [vote.fields for vote in votes[:2]] == [{"choices": [{"file": 1, "weight": 0.5}]}, {"veto": False}]


@settings(max_examples=50)
@given(st.lists(st.tuples(st.text("abc", min_size=1, max_size=3), st.integers(1, 9)), max_size=5))
def test_folding_loses_no_hop(stretches):
    names = "".join(pattern * times for pattern, times in stretches)
    unfolded = ""
    for part in fold([Input(0.0, 0, event, "timer", name, None) for event, name in enumerate(names)]):
        unfolded += ("".join(part.pattern) * part.hops)[: part.hops] if isinstance(part, Fold) else names[part]
    assert unfolded == names
