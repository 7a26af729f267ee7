"""What a Shapley user keeps about the others is packed."""

import sys

import numpy as np

from d2demu.runs import Emulation


def deep_bytes(value):
    if isinstance(value, dict):
        return sys.getsizeof(value) + sum(map(deep_bytes, (*value, *value.values())))
    if isinstance(value, list | tuple):
        return sys.getsizeof(value) + sum(map(deep_bytes, value))
    return value.nbytes if isinstance(value, np.ndarray) else sys.getsizeof(value)


def test_a_user_keeps_a_fraction_of_what_its_tables_would_take():
    scenario = {
        "duration": 1,
        "world": {"area": [130, 130]},
        "radio": {"discovery": "link", "latency": "1ms"},
        "social": {"communities": {"model": "random", "count": 3}},
        "groups": {"phones": {"count": 120, "cache": 3, "protocols": "shapley"}, "cell": {"role": "base_station"}},
    }
    emulation = Emulation(scenario)
    emulation.run_until(1)
    graph = emulation.agent(0).protocols[0].graph
    assert graph.traced
    assert len(graph.path_tags()) == len(graph.routes()) > 100
    assert 3 * deep_bytes(vars(graph)) < deep_bytes(graph.routes()) + deep_bytes(graph.path_tags())
