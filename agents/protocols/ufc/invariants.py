"""What must hold of UFC, whatever is lost, repeated, delayed or restarted."""

import math
from collections import Counter
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import Score, at_rest, reported_betweenness, restless
from d2demu.agents.protocols.ufc.matching import blocking_pairs, deferred_acceptance
from d2demu.agents.protocols.ufc.node import UfcNode
from d2demu.agents.protocols.ufc.station import UfcStation
from d2demu.agents.protocols.ufc.user import UfcUser


@always(UfcStation)
def quotas_and_slots_hold(stations: Sequence[UfcStation]) -> bool:
    return all(
        all(proposer.held <= (proposer.slots or 0) for proposer in station.proposers.values())
        and all(
            copies <= station.quota
            for copies in Counter(file for files in (station.placement or {}).values() for file in files).values()
        )
        for station in stations
    )


@always(UfcStation)
def nobody_proposes_to_a_file_twice(stations: Sequence[UfcStation]) -> bool:
    return all(
        all(len({user for _, user in proxy.held}) == len(proxy.held) for proxy in station.proxies.values())
        and all(proposer.proposals <= station.library.files for proposer in station.proposers.values())
        for station in stations
    )


@sometimes(UfcStation)
def a_matching_is_committed(stations: Sequence[UfcStation]) -> bool:
    return any(station.placement is not None for station in stations)


@eventually(UfcNode)
def matching_comes_to_rest(nodes: Sequence[UfcNode]) -> bool:
    return not restless(nodes)


@eventually(UfcNode)
def betweenness_equals_the_central_value(nodes: Sequence[UfcNode]) -> bool:
    if (found := at_rest(nodes, UfcStation, UfcUser)) is None:
        return True
    leader, users = found
    if {user.id for user in users if user.graph.betweenness is not None} != {*leader.members}:
        return True
    central = reported_betweenness({user.id: Score(neighbours=user.graph.neighbours) for user in users})
    return all(
        math.isclose(leader.appointment.scores[user].betweenness, central[user], abs_tol=1e-6)
        for user in leader.members
    )


@eventually(UfcNode)
def caches_hold_the_matching(nodes: Sequence[UfcNode]) -> bool:
    if (found := at_rest(nodes, UfcStation, UfcUser)) is None:
        return True
    leader, users = found
    for user in users:
        if (
            user.epoch != leader.epoch
            or not user.committed
            or user.candidacy.appointed != (user.id in (leader.appointment.important or ()))
        ):
            return False
        matched = (
            {*user.stocker.wanted} if user.params.policy == "ruc" else {*(leader.placement or {}).get(user.id, ())}
        )
        keeps_more = user.stocker.keeping and user.candidacy.appointed
        if not matched <= user.stocker.expected or (len(user.cache) > len(matched) and not keeps_more):
            return False
    return True


@eventually(UfcNode)
def no_pair_blocks(nodes: Sequence[UfcNode]) -> bool:
    holders, quota = _holders(nodes)
    lists, slots = {user.id: user.wishes or () for user in holders}, {user.id: user.cache.capacity for user in holders}
    return not blocking_pairs({user.id: user.stocker.wanted for user in holders}, lists, slots, quota)


@eventually(UfcNode)
def the_matching_is_the_best_stable_one_for_users(nodes: Sequence[UfcNode]) -> bool:
    holders, quota = _holders(nodes)
    lists, slots = {user.id: user.wishes or () for user in holders}, {user.id: user.cache.capacity for user in holders}
    return {user.id: sorted(user.stocker.wanted) for user in holders} == deferred_acceptance(lists, slots, quota)


def _holders(nodes: Sequence[UfcNode]) -> tuple[list[UfcUser], int]:
    """Return the important users and the quota, if they are all here and at rest after deferred acceptance."""
    if (found := at_rest(nodes, UfcStation, UfcUser)) is None:
        return [], 0
    leader, users = found
    holders = [user for user in users if user.wishes is not None]
    judged = leader.params.reading == "repaired" and len(holders) == len(leader.appointment.important or ())
    # With files of different sizes, a stable matching need not exist.
    return holders if judged and all(user.cache.unit == "files" for user in holders) else [], leader.quota
