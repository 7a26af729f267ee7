import gc
import inspect
import math
import weakref
from dataclasses import replace
from itertools import combinations

import mesa
import networkx as nx
import pytest

from d2demu.agents import UE, BaseStation, Helper, ImportantUser, Message, Protocol, on
from d2demu.agents.testing import NETWORK, Harness
from d2demu.runs import Emulation, run
from probes import at

SHORT = {"duration": 10}


def test_a_mesa_user_steps_selects_and_collects_without_changing_the_run():
    model = Emulation("campus", overrides=SHORT)
    collector = mesa.DataCollector(
        model_reporters={"requests": lambda m: sum(m.served.values())},
        agenttype_reporters={Helper: {"files": lambda agent: len(agent.cache)}},
    )
    while model.running:
        model.step()
        model.agents.shuffle().select(at_most=3).do(lambda agent: agent.random.random())
        collector.collect(model)
    assert isinstance(model, mesa.Model)
    assert (model.steps, model.now) == (10, 10)
    assert [len(model.agents_by_type[cls]) for cls in (UE, ImportantUser, Helper, BaseStation)] == [200, 20, 6, 2]
    assert sorted(model.agents.get("unique_id")) == list(range(228))
    assert collector.get_agenttype_vars_dataframe(Helper).files.sum() > 0
    whole = run("campus", overrides=SHORT)
    times = whole.requests().time
    assert collector.get_model_vars_dataframe().requests.tolist() == [(times < t).sum() for t in range(1, 11)]
    assert model.result().summary["digest"] == whole.summary["digest"]


class Appoint(Message):
    pass


class Promotion(Protocol):
    def start(self):
        if self.role == "base_station":
            self.after(1, self.send, 1, Appoint())

    @on(Appoint)
    def accept(self, message, sender):
        self.become("important_user")


def test_an_appointed_ue_joins_the_important_users_with_its_id_cache_and_protocols():
    phones = at(0, 5, cache=2, protocols=["preload", Promotion])
    model = Emulation(
        {"duration": 5, "groups": {"p": phones, "cell": {"role": "base_station", "protocols": [Promotion]}}}
    )
    model.step()
    agent = model.agent(1)
    before = (list(agent.cache), agent.protocols)
    model.run_model()
    assert list(model.agents_by_type[ImportantUser]) == [agent]
    assert model.agents_by_type[UE].get("unique_id") == [0]
    assert (agent.unique_id, list(agent.cache), agent.protocols) == (1, *before)
    assert model.agent(0).protocol(Promotion).advert(1).role == "important_user"


def test_a_finished_model_and_its_temporary_folder_are_released():
    model = Emulation("campus", overrides={"duration": 1})
    folder, alive = model.result().folder, weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None
    assert not folder.exists()


def village(tick=1.0, **tables):
    phones = {"count": 6, "cache": 2, "request_every": 1, "mobility": {"model": "waypoint", "speed": [2, 4]}}
    groups = {"phones": phones, "cell": {"role": "base_station"}}
    world = {"area": [60, 60], "tick": tick}
    return {"duration": 12, "world": world, "radio": {"range": 25}, "library": {"files": 9}, "groups": groups, **tables}


@pytest.mark.parametrize(("tick", "stride", "steps"), [(1, 2, 12), (0.5, 2, 24), (5, 2, 6), (1, 0.25, 6)])
def test_a_collector_keeps_each_snapshot_that_is_taken_after_run_for(tick, stride, steps):
    model, collector = Emulation(village(tick)), mesa.DataCollector(agent_reporters={"at": lambda a: a.model.time})
    for _ in range(6):
        model.run_for(stride)
        collector.collect(model)
    assert collector.get_agent_vars_dataframe()["at"].unique().tolist() == [stride * n for n in range(1, 7)]
    assert model.steps == len(model.datacollector.get_model_vars_dataframe()) == steps
    assert model.result().summary["digest"] == run(village(tick)).summary["digest"]


def test_run_until_calls_the_step_of_a_subclass_and_refuses_one_that_lets_no_time_pass():
    class Watched(Emulation):
        def step(self):
            if self.now < 3:
                super().step()
                times.append(self.now)

    times, model = [], Watched(village())
    model.run_until(2.5)
    assert times == [1, 2, 2.5]
    with pytest.raises(TypeError, match=r"Watched.step must call super\(\).step"):
        model.run_until(9)


@pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="Mesa schedules events from 3.5")
def test_a_scheduled_event_fires_at_its_second_and_sees_the_run_as_it_is_then():
    model, seen = Emulation(village(tick=2)), []

    def look():
        seen.append((model.time, model.now, sum(model.served.values())))

    for time in (2.5, 4, 11.25):
        model.schedule_event(look, at=time)
    model.run_for(5)
    assert len(seen) == 2
    times = model.result().requests().time
    assert seen == [(time, time, (times < time).sum()) for time in (2.5, 4, 11.25)]


@pytest.mark.filterwarnings("ignore:The `iterations` keyword")
def test_batch_run_gives_each_replication_its_own_seed_and_the_totals_of_that_run():
    rows = mesa.batch_run(Emulation, {"scenario": [village()]}, iterations=3, display_progress=False)
    assert len({row["seed"] for row in rows}) == len(rows) == 3
    for row in rows:
        assert row["time"] == (11 if mesa.__version__.startswith("3.4") else 12)  # 3.4 leaves out the last step.
        served = run(village(duration=row["time"]), seed=row["seed"]).summary["served"]
        assert {source: row[source] for source in served} == served


def test_batch_run_keeps_the_seeds_that_it_is_given():
    takes_seeds = "rng" in inspect.signature(mesa.batch_run).parameters
    parameters, options = ({}, {"rng": [7, 8]}) if takes_seeds else ({"seed": [7, 8]}, {})
    rows = mesa.batch_run(Emulation, {"scenario": [village()], **parameters}, display_progress=False, **options)
    assert [row["seed"] for row in rows] == [7, 8]


def test_the_graph_joins_the_devices_whose_pos_are_in_range():
    model = Emulation(village())
    model.run_for(3.5)
    phones = model.agents_by_type[UE]
    near = {(a.id, b.id) for a, b in combinations(phones, 2) if math.dist(a.pos, b.pos) <= 25}
    assert set(model.graph.edges) == near != set()
    assert nx.get_node_attributes(model.graph, "pos") == {agent.id: agent.position for agent in model.agents}
    with pytest.raises(AttributeError, match="move_to"):
        model.agent(0).pos = (1, 1)


def test_removing_an_agent_is_refused_and_changes_nothing():
    model = Emulation(village())
    with pytest.raises(TypeError, match=r"agent 2 cannot be removed.*leave\(\)"):
        model.agent(2).remove()
    assert model.agent(2) in model.agents


def test_a_crashed_agent_has_no_rows_until_it_has_started_again():
    model = Emulation(village(faults=[{"kind": "crash", "agents": [1], "start": 2.5, "end": 4.5}]))
    model.datacollector = mesa.DataCollector(agenttype_reporters={UE: {"held": lambda a: len(a.protocols[0].cache)}})
    model.run_until(6)
    rows = model.datacollector.get_agenttype_vars_dataframe(UE).reset_index()
    assert rows[rows.AgentID == 1].Step.tolist() == [1, 2, 5, 6]
    assert len(rows) == 6 * 6 - 2
    assert model.agents.get("unique_id") == list(range(7))


def test_a_harness_takes_a_dict_for_its_network_and_names_a_wrong_field():
    harness = Harness(Protocol, network={"latency_s": 0.5, "stations": [7]})
    assert harness.protocol.network == replace(NETWORK, latency_s=0.5, stations=(7,))
    with pytest.raises(ValueError, match=r"no field 'latency'.*latency_s"):
        Harness(Protocol, network={"latency": 0.5})
    with pytest.raises(ValueError, match="latency_s"):
        Harness(Protocol, network={"latency_s": "soon"})
