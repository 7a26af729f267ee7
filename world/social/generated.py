"""Ties from a graph generator of networkx."""

import inspect
from collections.abc import Callable, Hashable
from functools import cache
from typing import TYPE_CHECKING, Final, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import refuse
from d2demu.world.social.random_ties import Weight, draw_weights
from d2demu.world.social.society import Society, Ties
from d2demu.world.social_graph import Membership, TieList

if TYPE_CHECKING:
    import networkx as nx

MAX_QUADRATIC: Final = 20_000
"""The most devices for the generators that visit every pair, and that "random" ties replace."""
_QUADRATIC: Final = {"binomial_graph", "complete_graph", "erdos_renyi_graph", "gnp_random_graph"}
_NO_GRAPH: Final = {"graph_atlas_g", "nonisomorphic_trees", "random_powerlaw_tree_sequence"}
_NOT_FOR_SCENARIOS: Final = {"backend", "create_using", "default", "initial_graph", "seed"}
# In these, n is not the number of nodes. Filling it in could ask for 2^n of them.
_N_IS_A_POWER: Final = {
    *("binomial_tree", "dorogovtsev_goltsev_mendes_graph", "hypercube_graph", "mycielski_graph", "random_cograph"),
}
_N_IS_A_SIDE: Final = {
    *("circular_ladder_graph", "generalized_petersen_graph", "grid_2d_graph", "hexagonal_lattice_graph"),
    *("kneser_graph", "ladder_graph", "lollipop_graph", "margulis_gabber_galil_graph", "navigable_small_world_graph"),
    *("partial_duplication_graph", "random_lobster", "random_lobster_graph", "star_graph", "sudoku_graph"),
    *("tadpole_graph", "triangular_lattice_graph", "windmill_graph"),
}
_CLIQUE_SIZE: Final = {
    "caveman_graph": "k",
    "connected_caveman_graph": "k",
    "relaxed_caveman_graph": "k",
    "ring_of_cliques": "clique_size",
}


@cache
def _generators() -> dict[str, Callable[..., object]]:
    """Return the functions of `networkx.generators` that make a graph from plain values."""
    import networkx as nx

    return {
        name: function
        for name, function in vars(nx.generators).items()
        if callable(function)
        and function.__module__.startswith("networkx.generators.")
        and not (name.startswith(("_", "is_", "number_of_")) or name in _NO_GRAPH)
        and "G" not in inspect.signature(function).parameters
    }


class GeneratedTies(Ties):
    """The edges of a networkx graph, whose nodes go to the devices in sorted order."""

    generator: str
    parameters: dict[str, JsonValue] = Field(default_factory=dict)
    weight: Weight | None = None

    @property
    def _name(self) -> str:
        return self.generator if self.generator in _generators() else f"{self.generator}_graph"

    @property
    def _size_key(self) -> str | None:
        """The parameter that counts the nodes, if there is one."""
        keys = inspect.signature(_generators()[self._name]).parameters
        if "N" in keys:
            return "N"
        return "n" if "n" in keys and self._name not in _N_IS_A_POWER | _N_IS_A_SIDE else None

    @model_validator(mode="after")
    def _check_the_call(self) -> Self:
        if self._name not in _generators():
            hint = suggest(self.generator, _generators())
            raise refuse("generator", f'networkx has no graph generator "{self.generator}". {hint}')
        open_keys = {
            key: parameter.default is parameter.empty
            for key, parameter in inspect.signature(_generators()[self._name]).parameters.items()
            if key not in _NOT_FOR_SCENARIOS and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        }
        for key in self.parameters:
            if key not in open_keys:
                hint = "The scenario's seed is used." if key == "seed" else suggest(key, open_keys)
                raise refuse(("parameters", key), f"this cannot be given to {self._name}. {hint}")
        for key, required in open_keys.items():
            if required and key not in self.parameters and key != self._size_key:
                raise refuse("parameters", f'{self._name} needs "{key}". Add it, as parameters = {{ {key} = ... }}.')
        return self

    def tie(self, society: Society, membership: Membership | None) -> TieList:
        """Return the ties, or raise `InputError` if the generator fails, or makes the wrong number of nodes."""
        graph = self._generate(society)
        try:
            nodes = sorted(graph)  # type: ignore[type-var]
        except TypeError:
            nodes = sorted(graph, key=repr)
        device_of = {node: device for device, node in enumerate(nodes)}
        weight_of: dict[tuple[int, int], float] = {}
        for u, v, data in graph.edges(data=True):
            a, b = device_of[u], device_of[v]
            if a != b:
                weight_of[(a, b) if graph.is_directed() or a < b else (b, a)] = data.get("weight", 1.0)
        pairs = sorted(weight_of)
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        weight = np.array([weight_of[pair] for pair in pairs], dtype=np.float64)
        if self.weight is not None:
            weight = draw_weights(self.weight, len(pairs), society.stream("weights"))
        attributes: dict[str, dict[int, str]] = {}
        for node, device in device_of.items():
            for key, value in graph.nodes[node].items():
                if isinstance(value, str | int):
                    attributes.setdefault(key, {})[device] = str(value)
        dropped = graph.number_of_edges() - len(pairs)
        notes = (f"{self._name}: {dropped} loops and repeated edges were dropped.",) if dropped else ()
        planted = self._planted(graph, device_of)
        return TieList(ends[:, 0], ends[:, 1], weight, graph.is_directed(), planted, attributes, notes=notes)

    def _arguments(self, society: Society) -> dict[str, object]:
        count = society.count
        arguments: dict[str, object] = dict(self.model_copy(deep=True).parameters)  # A generator may change its lists.
        if self._size_key is not None and arguments.setdefault(self._size_key, count) != count:
            raise InputError(f'there are {count} devices. Leave "{self._size_key}" out, and it is filled in.')
        n = arguments.get("n")
        if isinstance(n, int) and n > (count.bit_length() + 1 if self._name in _N_IS_A_POWER else count):
            raise InputError(f"{self._name} with n = {n} has more nodes than the {count} devices. Lower n.")
        if self._name in _QUADRATIC and count > MAX_QUADRATIC:
            raise InputError(
                f"{self._name} visits every pair, which is too slow above {MAX_QUADRATIC:,} devices. "
                'Use { model = "random", probability = ... }, which draws the same kind of graph.'
            )
        if "seed" in inspect.signature(_generators()[self._name]).parameters:
            arguments["seed"] = int(society.stream("ties").integers(2**32))
        return arguments

    def _generate(self, society: Society) -> "nx.Graph[Hashable]":
        import networkx as nx

        arguments = self._arguments(society)
        try:
            graph = _generators()[self._name](**arguments)
        except (nx.NetworkXException, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._name} failed for {society.count} devices: {error}. Check its parameters in networkx's manual."
            ) from error
        if not isinstance(graph, nx.Graph):
            raise InputError(f"{self._name} does not give one graph with these parameters. Change them.")
        if len(graph) != society.count:
            raise InputError(
                f"{self._name} made {len(graph)} nodes, but there are {society.count} devices. "
                "Change its parameters or the groups' counts so that they agree."
            )
        return graph

    def _planted(self, graph: "nx.Graph[Hashable]", device_of: dict[Hashable, int]) -> Membership | None:
        size = self.parameters.get(_CLIQUE_SIZE.get(self._name, ""))
        if isinstance(size, int):
            return Membership.named(len(graph), {device: str(device // size) for device in range(len(graph))})
        blocks = graph.graph.get("partition")
        if self._name == "LFR_benchmark_graph":
            held = [graph.nodes[node]["community"] for node in graph]
            blocks = sorted({id(block): block for block in held}.values(), key=min)
        if blocks is None:
            return None
        name_of = {device_of[node]: str(index) for index, block in enumerate(blocks) for node in block}
        return Membership.named(len(graph), name_of)
