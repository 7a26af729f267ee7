"""Epochs, the graph, paths and appointment, against networkx."""

import itertools
import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2demu.agents import Scheme
from d2demu.agents.coordination import (
    Appointer,
    Candidate,
    EpochParams,
    Pathfinder,
    Score,
    at_rest,
    highest,
    reported_betweenness,
    restless,
)
from d2demu.runs import Emulation
from d2demu.world.corrections import Correction, collected


class Device(Pathfinder, Candidate):
    def graph_settled(self):
        self.find_paths(tag=self.id % 3)

    def betweenness_found(self):
        self.tell(self.leader, Score(betweenness=self.betweenness, neighbours=self.neighbours))


class Station(Appointer):
    def choose(self, eligible):
        return highest({device: score.betweenness for device, score in eligible.items()}, 3)


CENTRAL = Scheme({"ue": [Device], "base_station": [Station]}, EpochParams, coordinated=True)


def emulate(count=30, duration=30, stations=1, params=None, radio=None, phones=None, more=None, **tables):
    groups = {"phones": {"count": count, "protocols": [f"{__name__}:CENTRAL"], **(phones or {})}, **(more or {})}
    groups["cells"] = {"role": "base_station", "count": stations, "placement": "grid"}
    scenario = {"duration": duration, "world": {"area": [100, 100]}, "radio": radio or {}, "groups": groups}
    return Emulation(scenario | {"protocols": {"CENTRAL": params or {}}} | tables)


def devices_of(model, ids):
    return [model.agent(agent).protocol(Device) for agent in ids]


def true_graph(devices, friends=False):
    graph = nx.empty_graph([device.id for device in devices])
    for a, b in itertools.combinations(devices, 2):
        if math.dist(a.position, b.position) <= 25 and (not friends or (b.id in a.ties and a.id in b.ties)):
            graph.add_edge(a.id, b.id)
    return graph


def assert_exact(devices, graph):
    betweenness = {node: 2 * value for node, value in nx.betweenness_centrality(graph, normalized=False).items()}
    for device in devices:
        assert device.neighbour_lists == {peer: tuple(sorted(graph[peer])) for peer in graph[device.id]}
        assert device.betweenness == pytest.approx(betweenness[device.id])
        assert device.appointed == (device.id in highest(betweenness, 3)) == (device.role == "important_user")


@pytest.mark.parametrize(
    ("seed", "stations", "radio", "ties"),
    [
        (1, 1, {"discovery": "link"}, None),
        (2, 1, {"loss": 0.1}, None),
        (3, 4, {"loss": 0.1, "discovery": "link"}, None),
        (4, 2, {"loss": 0.1}, {"model": "random", "probability": 0.8, "directed": True}),
    ],
)
def test_one_epoch_finds_what_networkx_finds(seed, stations, radio, ties):
    model = emulate(duration=60, seed=seed, stations=stations, radio=radio, social={"ties": ties})
    epochs = model.result().records("epoch")
    devices = devices_of(model, range(30))
    graph = true_graph(devices, friends=bool(ties))
    assert epochs[["members", "lost", "outcome"]].values.tolist() == [[30, 0, "finished"]]
    assert_exact(devices, graph)
    central = reported_betweenness(model.agent(30).protocol(Station).scores)
    assert central == pytest.approx({device.id: device.betweenness for device in devices})
    for device in devices[::5]:
        assert device.routes().keys() == nx.node_connected_component(graph, device.id)
        for origin, route in device.routes().items():
            paths = list(nx.all_shortest_paths(graph, device.id, origin))
            first_steps = [path[:2][-1] for path in paths]
            assert route == (len(paths[0]) - 1, len(paths), min(first_steps), origin % 3)


def test_devices_that_run_something_else_are_left_out():
    model = emulate(more={"others": {"count": 10}}, radio={"loss": 0.1}, duration=60)
    assert len(model.result().records("epoch")) == 1
    assert_exact(devices_of(model, range(30)), true_graph(devices_of(model, range(30))))


@pytest.mark.parametrize("discovery", ["link", "beacons"])
@pytest.mark.parametrize("offset", [0.015, 0.055, 0.125, 3])
def test_an_epoch_ends_without_a_device_that_leaves_and_the_next_is_exact(discovery, offset):
    first = emulate(count=20, radio={"discovery": discovery}).result().records("epoch").iloc[0]
    presence = {"model": "schedule", "spells": [{"member": 4, "leave": first["time"] - first["took"] + offset}]}
    model = emulate(count=20, duration=60, radio={"discovery": discovery}, phones={"presence": presence})
    epochs = model.result().records("epoch")
    assert set(epochs["outcome"]) == {"finished"}
    assert epochs["members"].tolist() == [20, 19]
    devices = devices_of(model, [agent for agent in range(20) if agent != 4])
    assert_exact(devices, true_graph(devices))


def test_devices_that_come_late_or_return_are_taken_in():
    spells = [{"member": 1, "join": 20}, {"member": 2, "leave": 5}, {"member": 2, "join": 50}]
    model = emulate(duration=120, phones={"presence": {"model": "schedule", "spells": spells}})
    assert model.result().records("epoch")["members"].iloc[[0, -1]].tolist() == [28, 30]
    assert_exact(devices_of(model, range(30)), true_graph(devices_of(model, range(30))))


def test_epoch_numbers_grow_across_a_restart_of_the_station():
    model = emulate(count=10, radio={"discovery": "link"})
    model.run_until(10)
    model.agent(10).boot()
    assert model.result().records("epoch")["epoch"].tolist() == [1, 2]
    assert {device.epoch for device in devices_of(model, range(10))} == {2}


def test_moving_devices_agree_on_a_graph_at_a_bounded_rate():
    phones = {"mobility": {"model": "waypoint", "speed": 3}}
    params = {"relearn_every": 20, "remember": 4}
    model = emulate(count=15, duration=85, stations=2, radio={"loss": 0.1}, phones=phones, params=params)
    epochs = model.result().records("epoch")
    assert len(epochs) == 4
    assert set(epochs["outcome"]) == {"finished"}
    assert (epochs["time"] - epochs["took"]).diff().min() >= 20
    devices = devices_of(model, range(15))
    graph = nx.Graph({device.id: device.neighbours for device in devices})
    assert graph.number_of_edges() > true_graph(devices).number_of_edges()
    assert_exact(devices, graph)


@given(st.integers(1, 70), st.floats(0, 0.3), st.integers(0, 1000))
@settings(max_examples=25)
def test_reported_betweenness_equals_networkxs_on_links_that_both_ends_name(count, density, seed):
    named = nx.relabel_nodes(nx.gnp_random_graph(count, density**0.5, seed, directed=True), lambda node: 3 * node)
    scores = {node: Score(neighbours=(*named[node], 1)) for node in named}
    exact = nx.betweenness_centrality(named.to_undirected(reciprocal=True), normalized=False)
    assert reported_betweenness(scores) == pytest.approx({node: 2 * value for node, value in exact.items()})


def test_ties_in_score_go_to_the_lowest_id_whatever_the_order_of_a_sum():
    assert highest({7: 0.1 + 0.2, 4: 0.3, 9: 0.5, 2: 0.1}, 3) == [9, 4, 7]


def test_epochs_are_restless_only_if_they_go_on_without_a_cause():
    def parties_of(**phones):
        radio = {"discovery": "link", "latency": "1ms"}
        model = emulate(count=6, duration=20.1, radio=radio, params={"relearn_every": 1}, **phones)
        model.result()
        return [*devices_of(model, range(6)), model.agent(6).protocol(Station)]

    still = parties_of()
    assert at_rest(still, Station, Device) == (still[-1], still[:-1])
    assert not restless(still)
    still[-1].report_change()
    assert at_rest(still, Station, Device) is None
    assert restless(still)
    moving = parties_of(phones={"mobility": {"model": "waypoint", "speed": 30}})
    assert at_rest(moving, Station, Device) is None
    assert not restless(moving)


def test_messages_that_wait_for_their_epoch_survive_a_crash():
    """Device 0 acknowledges its neighbours' greetings, and restarts before it hears that the epoch has begun."""
    layout = {"count": 6, "duration": 2, "radio": {"discovery": "link"}, "world": {"area": [30, 30]}}
    calm = emulate(**layout)
    calm.run_until(2)
    began_s, latency_s = calm.agent(6).protocol(Station).began_s, calm.agent(6).protocol(Station).network.latency_s
    late = {"kind": "drop", "message": "Begin", "link": [6, 0], "end": began_s + 7 * latency_s}
    crash = {"kind": "crash", "agents": [0], "start": began_s + 5 * latency_s, "end": began_s + 6 * latency_s}
    model = emulate(**layout, faults=[late, crash])
    with collected() as applied:
        model.run_until(2)
    assert applied == {Correction.EARLY_MESSAGES}
    assert model.agent(6).protocol(Station).phase == "idle"
    devices = devices_of(model, range(6))
    assert_exact(devices, true_graph(devices))
