"""What the page is told, against the living run and against whole tables in pandas."""

import math

import numpy as np
import pytest

from d2demu.agents import Protocol
from d2demu.runs import Emulation, Limits, run
from d2demu.runs.explain import explain
from d2demu.runs.record import positions
from d2demu.runs.view import chunks, records
from probes import at, contact_file

MOMENTS = (0.0, 4.01, 9.5, 11.3, 19.9)


class Restless(Protocol):
    def start(self):
        self.after(2.5, self.move_to, 10 + self.id, 20, 7)
        self.after(4, self.become, "important_user")
        self.every(0.5, self.note)

    def note(self):
        self.record("tick", at=self.now, odd=[math.nan, 1 << 60, b"\xff"])


def now(spans, time, *columns):
    rows = zip(spans["time"], spans["until"], *(spans[column] for column in columns), strict=True)
    return sorted(row[2] if len(columns) == 1 else row[2:] for row in rows if row[0] <= time < row[1])


@pytest.fixture(scope="module")
def lived(town):
    """A run with a crash, orders to move and changes of role, and what was so at some moments."""
    scenario = town | {"faults": [{"kind": "crash", "agents": [1, 15], "start": 9.5, "end": 12}]}
    scenario["groups"] = town["groups"] | {"own": {"count": 2, "protocols": [Restless]}}
    model, seen = Emulation(scenario, record="all"), {}
    for time in MOMENTS:
        model.run_until(time + 1e-6)
        world = model.engine.world
        agents = [
            (sorted(a.cache), list(a.peers()), sorted(world.neighbours[a.id]), a.role, a.running, a.station)
            for a in map(model.agent, range(17))
        ]
        seen[time] = world.geography.positions.copy(), agents
    return model.result(), seen


def test_the_map_and_each_agent_are_what_the_living_run_had(lived, serve, monkeypatch):
    monkeypatch.setattr(chunks, "_NUMBERS_PER_CHUNK", 500)
    result, seen = lived
    site = serve(result)
    about = site.ask("run")
    assert about["chunk"] <= 8
    states = [site.ask("agent", id=agent)["state"] for agent in range(17)]
    for time, (places, agents) in seen.items():
        chunk = site.ask("chunk", index=int(time // about["chunk"]))
        snapshot = [entry for entry in chunk["snapshots"] if entry["time"] <= time][-1]
        assert np.abs(np.reshape(snapshot["xy"], (-1, 2)) - places).max() < 0.001
        assert now(chunk["links"], time, "a", "b") == [(a, b) for a, s in enumerate(agents) for b in s[2] if a < b]
        assert now(chunk["presence"], time, "agent") == [agent for agent, s in enumerate(agents) if s[4]]
        roles = dict(enumerate(group["role"] for group in about["groups"] for _ in range(group["count"])))
        assert [*(roles | dict(now(chunk["roles"], time, "agent", "detail"))).values()] == [s[3] for s in agents]
        flying = result.transfers().query("time <= @time < end")
        assert now(chunk["transfers"], time, "receiver") == sorted(flying.receiver)
        assert now(site.ask("file", id=0)["held"], time, "agent") == [a for a, s in enumerate(agents) if 0 in s[0]]
        for state, agent in zip(states, agents, strict=True):
            assert tuple(now(state[name], time, "subject") for name in ("cache", "peers", "near")) == agent[:3]
            if agent[4] and agent[5] is not None:
                assert now(state["station"], time, "detail") == [str(agent[5])]
    assert [agent[3:5] for agent in seen[11.3][1][15:]] == [("ue", False), ("important_user", True)]


def test_the_charts_add_up_to_the_summary(recorded, serve):
    charts, summary = serve(recorded).ask("charts"), recorded.summary
    assert {name: sum(counts) for name, counts in charts["served"].items()} == summary["served"]
    assert {name: sum(sizes) for name, sizes in charts["overhead"].items()} == summary["control_bytes"]
    requests = recorded.requests().dropna(subset="delay")
    delays = requests.groupby(requests.time // charts["edges"][1]).delay.mean()
    assert [mean for mean in charts["delay"]["mean"] if mean is not None] == pytest.approx(list(delays))


@pytest.mark.parametrize(("agents", "candidates"), [((3,), 600), ((3,), 20), ((3, 4, 13, 14), 600)])
def test_a_diagram_leaves_out_no_message_between_its_first_and_its_last(
    recorded, serve, monkeypatch, agents, candidates
):
    monkeypatch.setattr("d2demu.runs.view.sequences._CANDIDATES", candidates)
    site, copies = serve(recorded), recorded.messages()
    ends = copies.sender.isin(agents), copies.receiver.isin(agents)
    copies = copies[ends[1] | (ends[0] & ~copies.broadcast)] if len(agents) == 1 else copies[ends[0] & ends[1]]
    for beacons in (0, 1):
        arrows = site.ask("exchange", agents=",".join(map(str, agents)), time=10, beacons=beacons)["arrows"]
        first, last = arrows[0]["time"], arrows[-1]["time"]
        drawn = [a for a in arrows if a["kind"] == "message" and a["receiver"] is not None and first < a["time"] < last]
        sent = copies.query("@first < time < @last and (@beacons == 1 or kind != 'Advert')")
        assert first < 10 < last
        assert sorted((a["id"], a["receiver"], a["fate"]) for a in drawn) == sorted(
            zip(sent.id, sent.receiver, sent.fate, strict=True)
        )


def test_stories_timelines_and_causes_are_those_of_explain(recorded, serve, monkeypatch):
    monkeypatch.setattr("d2demu.runs.view.sequences._HOPS", 2)
    site, inquiry = serve(recorded), explain(recorded)
    request = int(recorded.requests().query("served == 'peer'").id.iloc[-1])
    story = site.ask("request", id=request)
    assert [line["text"] for line in story["lines"]] == [line.text for line in inquiry.request(request).lines]
    assert [arrow["kind"] for arrow in story["arrows"]][-1] == "transfer"
    for arrow in story["arrows"]:
        part = site.ask(arrow["kind"], id=arrow["id"])
        hops = part["hops"]
        while part["further"]:
            hops += (part := site.ask("input", **part["further"]))["hops"]
        assert (hops[0]["agent"], hops[-1]["kind"]) == (arrow["sender"], "world")
    lines = site.ask("timeline", id=3, time=12.5, beacons=1)["lines"]
    assert [line["event"] for line in lines] == [entry.input.event for entry in inquiry.timeline(3, end=12.5)][-30:]


def test_records_come_around_the_moment_and_survive_json(lived, serve, monkeypatch):
    monkeypatch.setattr(records, "_AROUND", 4)
    site = serve(lived[0])
    found = site.ask("agent", id=16, time=10.2)["records"]
    (series,) = found["series"]
    assert (series["first"], series["count"], series["time"]) == (16, 39, [n / 2 for n in range(17, 25)])
    assert series["time"][0] <= found["valid"][0] <= 10.2 < found["valid"][1] <= series["time"][-1]
    assert series["fields"][0] == {"at": 8.5, "odd": ["nan", str(1 << 60), r"b'\xff'"]}
    assert site.ask("fields") == [["tick", "at"]]
    assert now(site.ask("marks", name="tick", field="at"), 11.2, "agent", "value") == [(15, 9.0), (16, 11.0)]


@pytest.mark.parametrize("size", [6, 250])
def test_a_trace_is_laid_out_so_that_those_who_meet_stand_together(serve, tmp_path, size):
    random = np.random.default_rng(1)
    pairs = {(side + a, side + b) for side in (0, size) for a in range(size) for b in random.choice(size, 4) if a < b}
    pairs |= {(a, a + 1) for a in range(2 * size - 1)}
    trace = contact_file(tmp_path, *((a, b, 0, 1) for a, b in pairs))
    site = serve(run("replay", overrides={"world.contacts": str(trace)}, record="all"))
    (snapshot,) = site.ask("chunk", index=0)["snapshots"]
    places = np.reshape(snapshot["xy"], (-1, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert apart[:size, size:-1].mean() > 1.5 * apart[:size, :size].mean()
    assert ((places >= 0) & (places <= site.ask("run")["bounds"][2:])).all()
    assert len(np.unique(places, axis=0)) == len(places)


def test_a_part_of_a_recording_is_not_drawn_as_if_it_were_all(town, serve):
    site = serve(run(town, record=Limits(start=10)), repeat=False)
    assert site.ask("chunk", index=0)["links"]["a"] == []
    assert "state" not in site.ask("agent", id=0)
    assert "--record all" in site.ask("file", id=0)["error"]


def test_positions_are_kept_only_while_somebody_moves_and_thinned_in_a_long_run(town, monkeypatch):
    mover = {"duration": 20, "groups": {"still": at(0, 5), "own": at(12, protocols=[Restless])}}
    rows = run(mover, record="all").table("positions")
    assert sorted(set(rows.time)) == [0, 3, 4, 5, 6]
    assert rows.iloc[-1].tolist() == [6, 2, 12, 20]
    monkeypatch.setattr(positions, "_MOST_ROWS", 100)
    assert sorted(set(run(town, record="all").table("positions").time)) == list(range(0, 20, 3))


@pytest.mark.slow
def test_positions_do_not_depend_on_the_workers(town, recorded):
    assert run(town, workers=2, record="all").table("positions").equals(recorded.table("positions"))
