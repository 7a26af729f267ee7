"""What `check` holds the scheme to. The eventual properties are for networks that have stopped changing."""

import math
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import highest
from d2demu.agents.protocols.shapley.station import Seeder
from d2demu.agents.protocols.shapley.user import User


def _communities(users: Sequence[User]) -> list[list[User]]:
    return [[user for user in users if user.home == home] for home in sorted({user.home for user in users})]


@always(User)
def files_move_only_where_there_is_influence(users: Sequence[User]) -> bool:
    by_id = {user.id: user for user in users}
    return all(
        sender.influence.get(user.id, 0) > 0
        for user in users
        for wave, hop in user.reached.items()
        if hop.slot and (sender := by_id.get(hop.sender)) and sender.wave_epoch == wave.epoch
    )


@always(User)
def a_cascade_starts_only_at_its_seed(users: Sequence[User]) -> bool:
    return all(hop.slot > 0 or wave.seed == user.id for user in users for wave, hop in user.reached.items())


@eventually(User)
def everyone_is_scored_in_one_whole_epoch(users: Sequence[User]) -> bool:
    return len({user.epoch for user in users}) <= 1 and all(user.scores and not user.degraded for user in users)


@eventually(User)
def shapley_values_share_out_the_whole_game(users: Sequence[User]) -> bool:
    """Σφ is the number of UEs, and Σψ over a community is its size."""
    return math.isclose(sum(user.shapley_value for user in users), len(users)) and all(
        math.isclose(sum(user.community_value for user in members), len(members)) for members in _communities(users)
    )


@eventually(User)
def the_best_member_of_each_community_is_its_seed(users: Sequence[User]) -> bool:
    for members in _communities(users):
        params = members[0].params
        able = {user.id: user for user in members if user.cache.capacity}
        if params.seeds == "again" and able:
            best = able[highest({n: user.scores.get(params.label, 0.0) for n, user in able.items()}, 1)[0]]
            if {wave.file for wave in best.reached if wave.seed == best.id} != set(best.own_files):
                return False
    return True


@eventually(Seeder)
def the_station_comes_to_rest(stations: Sequence[Seeder]) -> bool:
    return all(station.quiet for station in stations)


@sometimes(User)
def a_file_crosses_another_community(users: Sequence[User]) -> bool:
    return any(wave.community != user.home for user in users for wave in user.reached)
