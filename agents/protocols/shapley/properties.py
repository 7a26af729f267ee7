"""What `check` holds the scheme to. An epoch's outcome is judged once the network has stopped changing."""

import math
from collections.abc import Iterable, Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import at_rest, highest, restless
from d2demu.agents.protocols.shapley.formulas import coverage_value, radius_hops
from d2demu.agents.protocols.shapley.node import ShapleyNode
from d2demu.agents.protocols.shapley.station import Seeder
from d2demu.agents.protocols.shapley.user import User


def _settled(nodes: Sequence[ShapleyNode]) -> list[User]:
    """Return the members of the last epoch, if they are all here and at rest."""
    if (found := at_rest(nodes, Seeder, User)) is None:
        return []
    leader, users = found
    return users if tuple(user.id for user in users) == leader.members else []


def _communities(users: Sequence[User]) -> list[list[User]]:
    return [[user for user in users if user.home == home] for home in sorted({user.home for user in users})]


@always(User)
def files_move_only_where_there_is_influence(users: Sequence[User]) -> bool:
    by_id = {user.id: user for user in users}
    return all(
        sender.spreader.influence.get(user.id, 0) > 0
        for user in users
        for wave, hop in user.spreader.reached.items()
        if hop.slot and (sender := by_id.get(hop.sender)) and sender.spreader.wave_epoch == wave.epoch
    )


@always(User)
def a_cascade_starts_only_at_its_seed(users: Sequence[User]) -> bool:
    return all(hop.slot > 0 or wave.seed == user.id for user in users for wave, hop in user.spreader.reached.items())


@eventually(ShapleyNode)
def seeding_comes_to_rest(nodes: Sequence[ShapleyNode]) -> bool:
    return not restless(nodes)


@eventually(ShapleyNode)
def everyone_is_scored_in_one_whole_epoch(nodes: Sequence[ShapleyNode]) -> bool:
    if (found := at_rest(nodes, Seeder, User)) is None:
        return True
    leader, users = found
    return all(user.epoch == leader.epoch and user.scores and not user.degraded for user in users)


@eventually(ShapleyNode)
def shapley_values_equal_the_central_ones(nodes: Sequence[ShapleyNode]) -> bool:
    """φ and ψ are those of (7′) and (9′) on the whole graph, which no agent holds."""
    import networkx as nx  # Only `check` pays for the import.

    users = _settled(nodes)
    lists: dict[int, Iterable[int]] = {user.id: user.graph.neighbours for user in users}
    hops = dict(nx.all_pairs_shortest_path_length(nx.from_dict_of_lists(lists)))
    home, diameter = {user.id: user.home for user in users}, max((max(r.values()) for r in hops.values()), default=0)
    near = {
        user.id: [n for n, apart in hops[user.id].items() if apart <= radius_hops(user.params.radius, diameter) + 1]
        for user in users
    }
    mates = {k: [n for n in near[k] if home[n] == home[k]] for k in near}
    return all(
        math.isclose(value, coverage_value(len(cover[n]) for n in cover[user.id]))
        for user in users
        for value, cover in ((user.shapley_value, near), (user.community_value, mates))
    )


@eventually(ShapleyNode)
def shapley_values_share_out_the_whole_game(nodes: Sequence[ShapleyNode]) -> bool:
    """Σφ is the number of UEs, and Σψ over a community is its size."""
    users = _settled(nodes)
    return math.isclose(sum(user.shapley_value for user in users), len(users)) and all(
        math.isclose(sum(user.community_value for user in members), len(members)) for members in _communities(users)
    )


@eventually(ShapleyNode)
def the_best_member_of_each_community_is_its_seed(nodes: Sequence[ShapleyNode]) -> bool:
    for members in _communities(_settled(nodes)):
        params = members[0].params
        able = {user.id: user for user in members if user.cache.capacity}
        if params.seeds == "again" and able:
            best = able[highest({n: user.scores.get(params.label, 0.0) for n, user in able.items()}, 1)[0]]
            if {wave.file for wave in best.spreader.reached if wave.seed == best.id} != set(best.spreader.own_files):
                return False
    return True


@sometimes(ShapleyNode)
def an_epoch_comes_to_rest(nodes: Sequence[ShapleyNode]) -> bool:
    """Without this, the properties of a settled network could hold for want of one."""
    return bool(_settled(nodes))


@sometimes(User)
def a_file_crosses_another_community(users: Sequence[User]) -> bool:
    return any(wave.community != user.home for user in users for wave in user.spreader.reached)
