"""What must hold of UFC, whatever is lost, repeated, delayed or restarted."""

from collections import Counter
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.protocols.ufc.matching import blocking_pairs
from d2demu.agents.protocols.ufc.party import UfcParty
from d2demu.agents.protocols.ufc.station import UfcStation
from d2demu.agents.protocols.ufc.user import UfcUser


@always(UfcStation)
def quotas_and_slots_hold(stations: Sequence[UfcStation]) -> bool:
    return all(
        all(suitor.held <= (suitor.slots or 0) for suitor in station.suitors.values())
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
        and all(suitor.proposals <= station.library.files for suitor in station.suitors.values())
        for station in stations
    )


@sometimes(UfcStation)
def a_matching_comes_to_rest(stations: Sequence[UfcStation]) -> bool:
    return any(station.quiet and station.placement is not None for station in stations)


@eventually(UfcStation)
def no_epoch_is_stuck(stations: Sequence[UfcStation]) -> bool:
    return all(s.phase != "running" or s.now - s.began_s < 5 * s.patience_s for s in stations)


def _at_rest(parties: Sequence[UfcParty]) -> tuple[UfcStation, list[UfcUser]] | None:
    """Return the leader and the covered users, unless a change is being reported or dealt with."""
    users = [party for party in parties if isinstance(party, UfcUser) and party.station is not None]
    leader = next((party for party in parties if isinstance(party, UfcStation) and party.leading), None)
    if leader is None or not leader.quiet or any(party.unacknowledged() for party in parties):
        return None
    return leader, users


@eventually(UfcParty)
def caches_hold_the_matching(parties: Sequence[UfcParty]) -> bool:
    if (found := _at_rest(parties)) is None:
        return True
    leader, users = found
    for user in users:
        if user.epoch != leader.epoch or not user.committed or user.appointed != (user.id in (leader.important or ())):
            return False
        matched = {*user.plan} if user.params.policy == "ruc" else {*(leader.placement or {}).get(user.id, ())}
        if matched != {*user.cache} and not (user.coming and matched <= {*user.cache, *user.coming}):
            return False
    return True


@eventually(UfcParty)
def no_pair_blocks(parties: Sequence[UfcParty]) -> bool:
    if (found := _at_rest(parties)) is None:
        return True
    leader, users = found
    holders = [user for user in users if user.wishes is not None]
    if leader.params.reading == "printed" or len(holders) < len(leader.important or ()):
        return True
    lists, slots = {user.id: user.wishes or () for user in holders}, {user.id: user.cache.capacity for user in holders}
    return not blocking_pairs({user.id: user.plan for user in holders}, lists, slots, leader.quota)
