"""What must hold of DGPA-SC, whatever the network does to it."""

import math
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import at_rest, restless
from d2demu.agents.protocols.dgpa.party import DgpaParty
from d2demu.agents.protocols.dgpa.station import DgpaStation
from d2demu.agents.protocols.dgpa.user import DgpaUser


@always(DgpaUser)
def probabilities_are_a_distribution(users: Sequence[DgpaUser]) -> bool:
    vectors = [user.slot.automaton.p for user in users if user.slot]
    return all(min(p) >= 0 and math.isclose(sum(p), 1) for p in vectors)


@always(DgpaUser)
def choices_are_distinct_and_fit(users: Sequence[DgpaUser]) -> bool:
    choices = [(user, user.chosen) for user in users if user.chosen]
    return all(len({*files}) == len(files) <= user.storage for user, files in choices)


@always(DgpaUser)
def similarities_sum_to_one(users: Sequence[DgpaUser]) -> bool:
    return all(math.isclose(sum(user.shares.values()), 1) for user in users if user.shares)


@always(DgpaUser)
def an_epoch_has_one_appointment(users: Sequence[DgpaUser]) -> bool:
    # Those who got one broadcast share its tuple, and comparing by identity first keeps 800 users cheap.
    seen: dict[int, tuple[int, ...]] = {}
    for user in users:
        if (own := user.important) is not None and (first := seen.setdefault(user.epoch, own)) is not own:
            if first != own:
                return False
            seen[user.epoch] = own
    return True


@eventually(DgpaParty)
def learning_comes_to_rest(parties: Sequence[DgpaParty]) -> bool:
    return not restless(parties)


@eventually(DgpaParty)
def everyone_ends_in_one_whole_epoch(parties: Sequence[DgpaParty]) -> bool:
    if (found := at_rest(parties, DgpaStation, DgpaUser)) is None:
        return True
    leader, users = found
    return all((user.epoch, user.important, user.degraded) == (leader.epoch, leader.important, False) for user in users)


@eventually(DgpaParty)
def important_users_hold_what_they_chose(parties: Sequence[DgpaParty]) -> bool:
    ius = [user for user in _resting_users(parties) if user.appointed]
    # With estimated demand, MRU goes on following its user's requests.
    fixed = [iu for iu in ius if (iu.params.policy, iu.params.demand) != ("mru", "estimated")]
    return all(iu.begun and not iu.slot for iu in ius) and all({*iu.chosen} <= iu.expected for iu in fixed)


@eventually(DgpaParty)
def only_important_users_hold_files(parties: Sequence[DgpaParty]) -> bool:
    return all(user.appointed or not len(user.cache) for user in _resting_users(parties))


@sometimes(DgpaStation)
def every_important_user_has_chosen(stations: Sequence[DgpaStation]) -> bool:
    return any(station.important and not station.queue for station in stations)


def _resting_users(parties: Sequence[DgpaParty]) -> list[DgpaUser]:
    found = at_rest(parties, DgpaStation, DgpaUser)
    return found[1] if found else []
