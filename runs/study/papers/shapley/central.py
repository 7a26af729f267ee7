"""The scheme worked out centrally, for claims that need thousands of drops.

It takes its links, ties and coin tosses from the emulator's own world and streams, and sends no message. So a drop
has the seeds and cascades of the emulation with the same seed, at a small part of the cost. The study checks that.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from random import Random
from statistics import fmean
from typing import TypeAlias, cast

import numpy as np

from d2demu.agents.coordination import DECIMALS
from d2demu.agents.protocols.shapley import formulas
from d2demu.agents.protocols.shapley.params import Choice
from d2demu.agents.protocols.shapley.user import User
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.paper import Row
from d2demu.runs.study.papers.shapley.measures import score_columns, slot_columns
from d2demu.world.radio import formulas as radio
from d2demu.world.radio.shannon import Shannon
from d2demu.world.streams import Bools, Floats, Ints, derive, keyed_uniform

RESOURCE_BLOCKS = 10
SLOTS = {"fading": "fading by slot", "interference": "fading by slot and interference"}
"""What a transfer can meet in its slot, in place of the link that was scored."""
Arrives: TypeAlias = Callable[[Ints, Ints, int], Bools]
"""Says which transfers of a slot arrive, from their senders, their receivers and the slot."""


class Drop:
    """The D2D graph of one epoch, with the scores and cascades on it. Devices have the lowest ids."""

    def __init__(self, resolved: ResolvedScenario, epoch: int) -> None:
        self.seed, self.epoch, self.size = resolved.scenario.seed, epoch, resolved.network.devices
        self.links = np.zeros((self.size, self.size), dtype=np.bool_)
        self.ties = np.zeros((self.size, self.size))
        for device in range(self.size):
            self.links[device, list(resolved.world.neighbours[device])] = True
            ties = resolved.social.ties_of(device)
            self.ties[device, list(ties)] = list(ties.values())
        self.community = resolved.social.community[: self.size]
        self.members = {name: np.flatnonzero(self.community == name) for name in np.unique(self.community).tolist()}
        self.mates = self.community[:, None] == self.community
        self.ties = self.ties * self.mates if self.ties.any() else 1.0 * self.mates
        self._find_paths()
        self.scores = cache(self._scores)
        self._social_values = cache(self._printed_social_values)

    def _find_paths(self) -> None:
        """Set the hops (-1 out of reach), the number of shortest paths and the lowest next hop of every pair."""
        self.paths = layer = np.eye(self.size)
        self.hops = np.eye(self.size, dtype=np.int64) - 1
        self.diameter = 0
        while (layer := (layer @ self.links) * (self.hops < 0)).any():
            self.diameter += 1
            self.hops[layer > 0] = self.diameter
            self.paths = self.paths + layer
        self.next_hop = np.zeros_like(self.hops)
        for device in np.flatnonzero(self.links.any(axis=1)):
            peers = np.flatnonzero(self.links[device])
            self.next_hop[device] = peers[(self.hops[peers] == self.hops[device] - 1).argmax(axis=0)]

    @cached_property
    def influence(self) -> Floats:
        """I_mn of (2)."""
        found, (rows, mates) = np.zeros(self.links.shape), np.nonzero(self.ties * (self.hops > 0))
        np.add.at(found, (rows, self.next_hop[rows, mates]), self.ties[rows, mates] / self.hops[rows, mates])
        return found

    @cached_property
    def line_graphs(self) -> dict[str, Floats]:
        """The weights of (8) and of Definition 6 between communities, by the policy that uses them."""
        belongs = self.community[:, None] == np.array(list(self.members))
        rows, mates = np.nonzero(self.ties * (self.hops > 0))
        crossed, at = np.zeros((len(rows), len(self.members))), rows.copy()
        while (going := np.flatnonzero(at != mates)).size:
            at[going] = self.next_hop[at[going], mates[going]]
            crossed[going] += belongs[at[going]]
        crossed *= ~belongs[rows]
        terms = {"influence": crossed * self.ties[rows, mates, None], "connectivity": 1.0 * (crossed > 0)}
        return {policy: belongs[rows].T @ term for policy, term in terms.items()}

    def _stream(self, device: int, *key: int | str) -> Random:
        """Return the stream that the device's own `keyed_random` gives."""
        return Random(derive(self.seed, "protocol", User.__name__, device, *key))

    def _scores(self, policy: str, reading: str, radius: float) -> Floats:
        near = (self.hops >= 0) & (self.hops <= formulas.radius_hops(radius, self.diameter) + 1)
        match policy:
            case "degree":
                return np.asarray(self.links.sum(axis=1), dtype=np.float64)
            case "betweenness":
                return self._betweenness()
            case "closeness":
                return np.array([formulas.closeness(row[row > 0].tolist(), self.size) for row in self.hops])
            case "random":
                return np.array([self._stream(device, "lot").random() for device in range(self.size)])
            case "sv" if reading == "printed":
                return formulas.printed_values(np.where(self.links, self.influence, np.inf), radius)
            case "sv":
                return _coverage(near)
        weights, powers = self.line_graphs[policy], np.zeros(self.size)
        if reading == "printed":
            values, standings = self._social_values(radius), formulas.printed_values(_lengths(weights), radius)
        else:
            joined = (weights > 0) | (weights.T > 0) | np.eye(len(weights), dtype=np.bool_)
            values, standings = _coverage(near & self.mates), _coverage(joined)
        for members, standing in zip(self.members.values(), standings, strict=True):
            powers[members] = values[members] / (values[members].sum() or 1) * standing
        return powers

    def _printed_social_values(self, radius: float) -> Floats:
        values = np.zeros(self.size)
        for members in self.members.values():
            values[members] = formulas.printed_values(_lengths(self.ties[np.ix_(members, members)]), radius)
        return values

    def _betweenness(self) -> Floats:
        """Return each device's betweenness, by Brandes's accumulation from all sources at once."""
        dependency = np.zeros(self.links.shape)
        for hops in range(self.diameter, 1, -1):
            shares = (self.hops == hops) * (1 + dependency) / np.maximum(self.paths, 1)
            dependency += (self.hops == hops - 1) * self.paths * (shares @ self.links)
        return np.asarray(dependency.sum(axis=0))

    def seeds(self, choice: Choice) -> tuple[int, ...]:
        """Return the best member of each community, and of equals the lowest id."""
        scores = self.scores(choice.policy, choice.reading, choice.radius).round(DECIMALS)
        return tuple(int(members[scores[members].argmax()]) for name, members in self.members.items() if name >= 0)

    @cached_property
    def offers(self) -> Bools:
        """By community, sender and receiver: whether the sender's coin says to offer that community's file."""
        names = [name for name in self.members if name >= 0]
        senders, receivers = np.nonzero(self.links)
        degrees, offers = self.links.sum(axis=1).tolist(), np.zeros((len(names), *self.links.shape), dtype=np.bool_)
        for place, name in enumerate(names):
            coins = (self._stream(device, "coins", self.epoch, name, name).random for device in range(self.size))
            draws = [toss() for toss, degree in zip(coins, degrees, strict=True) for _ in range(degree)]
            offers[place, senders, receivers] = draws < self.influence[senders, receivers]
        return offers

    def spread(self, seeds: Sequence[int], arrives: Arrives | None = None) -> Row:
        """Return the columns of `measures.spread` for these seeds, one in each community."""
        slots, slot = np.full((len(seeds), self.size), -1), 0
        slots[range(len(seeds)), seeds] = 0
        while (slots == slot).any():
            files, senders = np.nonzero(slots == slot)
            rows, receivers = np.nonzero(self.offers[files, senders] & (slots[files] < 0))
            slot += 1
            if arrives:
                # A device accepts only the first offer of a file in a slot.
                taken = np.unique(files[rows] * self.size + receivers, return_index=True)[1]
                taken = taken[arrives(senders[rows[taken]], receivers[taken], slot)]
                rows, receivers = rows[taken], receivers[taken]
            slots[files[rows], receivers] = slot
        own = np.where(self.community[list(seeds), None] == self.community, slots, -1)
        first = np.where(slots < 0, slot, slots).min(axis=0)[(slots >= 0).any(axis=0)]
        return {
            "influenced": len(first),
            "reach": (own >= 0).sum(),
            "speed": ((own > 0).sum(axis=1) / own.max(axis=1).clip(min=1)).sum(),
            "paper_speed": (first > 0).sum() / max(first.max(), 1),
            "delay": own[own > 0].mean() if (own > 0).any() else None,
            "lowest_id": np.mean([seed == self.members[self.community[seed]][0] for seed in seeds]),
            **slot_columns(own[own > 0]),
        }


def _coverage(covers: Bools) -> Floats:
    """Return (7′) for each node of a symmetric relation."""
    return np.asarray((covers / covers.sum(axis=0)).sum(axis=1))


def _lengths(weights: Floats) -> Floats:
    return np.where((weights > 0) & ~np.eye(len(weights), dtype=np.bool_), weights, np.inf)


def block_fading(resolved: ResolvedScenario, draw: int, *, interference: bool) -> Arrives:
    """Return the paper's rule (1): gains are drawn anew in each slot, and a transfer must reach the least rate.

    With `interference`, each transfer takes a resource block at random, and hears the other senders on that block.
    Each `draw` has gains and blocks of its own.
    """
    channel, positions = resolved.scenario.radio.channel, resolved.world.positions
    assert isinstance(channel, Shannon)
    assert channel.least_rate
    assert positions is not None
    least = radio.least_sinr(channel.least_rate, channel.bandwidth, channel.gap)
    fading, blocks = (derive(resolved.scenario.seed, name, draw) for name in ("block fading", "resource blocks"))

    def arrives(senders: Ints, receivers: Ints, slot: int) -> Bools:
        sources = senders[:, None]
        distances_m = np.linalg.norm(positions[sources] - positions[receivers], axis=-1)
        gains = radio.path_gain(distances_m, channel.exponent, channel.loss_at_1m)
        heard_w = resolved.scenario.radio.power * gains * radio.rayleigh_gain(fading, sources, receivers, slot)
        block = (RESOURCE_BLOCKS * keyed_uniform(blocks, slot, senders, receivers)).astype(np.int64)
        clash = interference & (block[:, None] == block) & (sources != senders) & (sources != receivers)
        unwanted_w = channel.noise_w(channel.bandwidth) + (heard_w * clash).sum(axis=0)
        return np.asarray(heard_w.diagonal() >= least * unwanted_w)

    return arrives


def drop(seed: int, world: Mapping[str, object], choices: Sequence[Mapping[str, object]]) -> list[Row]:
    """Return the rows of `measures.measure` for the bundled scenario with the overrides `world`.

    Where users move, seeds are chosen at the start and one tick later, and the cascades follow the second choice.
    """
    resolved = ResolvedScenario(load_scenario("shapley", world, seed))
    resolved.world.advance(0, [])
    first = last = Drop(resolved, 1)
    if "groups.phones.mobility" in world:
        resolved.world.advance(resolved.world.next_us(), [])
        last = Drop(resolved, 2)
    spread = cache(last.spread)
    return [
        {
            "choice": choice.label,
            **spread((first if choice.seeds == "kept" else last).seeds(choice)),
            **score_columns(last.scores(choice.policy, choice.reading, choice.radius)),
        }
        for choice in map(Choice.model_validate, choices)
    ]


def faded_drop(seed: int, choices: Sequence[Mapping[str, object]], draws: int) -> list[Row]:
    """Return each choice's influenced UEs under each of `SLOTS`, as a mean over several draws of the channel.

    Whether a cascade survives its first slots is mostly luck, and another draw costs less than another drop.
    """
    resolved = ResolvedScenario(load_scenario("shapley", {}, seed))
    resolved.world.advance(0, [])
    graph = Drop(resolved, 1)

    @cache
    def influenced(seeds: tuple[int, ...], slots: str) -> float:
        rules = (block_fading(resolved, draw, interference=slots == "interference") for draw in range(draws))
        return fmean(cast(int, graph.spread(seeds, arrives)["influenced"]) for arrives in rules)

    return [
        {"slots": slots, "choice": choice.label, "influenced": influenced(graph.seeds(choice), slots)}
        for slots in SLOTS
        for choice in map(Choice.model_validate, choices)
    ]
