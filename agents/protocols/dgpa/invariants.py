"""What must hold of DGPA-SC, whatever the network does to it."""

import math
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.protocols.dgpa.station import DgpaStation
from d2demu.agents.protocols.dgpa.user import DgpaUser


@always(DgpaUser)
def probabilities_are_a_distribution(users: Sequence[DgpaUser]) -> bool:
    vectors = [user.slot.automaton.p for user in users if user.slot]
    return all(min(p) >= 0 and math.isclose(sum(p), 1) for p in vectors)


@always(DgpaUser)
def choices_are_distinct_and_fit(users: Sequence[DgpaUser]) -> bool:
    return all(len({*files}) == len(files) <= user.storage for user in users for files in (user.chosen, user.wanted))


@always(DgpaUser)
def similarities_sum_to_one(users: Sequence[DgpaUser]) -> bool:
    return all(math.isclose(sum(user.shares.values()), 1) for user in users if user.shares)


@always(DgpaUser)
def an_epoch_has_one_appointment(users: Sequence[DgpaUser]) -> bool:
    seen: dict[int, tuple[int, ...]] = {}
    return all(seen.setdefault(u.epoch, u.important) == u.important for u in users if u.important is not None)


@eventually(DgpaUser)
def important_users_hold_what_they_chose(users: Sequence[DgpaUser]) -> bool:
    ius = [user for user in users if user.appointed]
    return bool(ius) and all(iu.begun and iu.slot is None and {*iu.chosen} <= {*iu.cache} for iu in ius)


@eventually(DgpaUser)
def only_important_users_hold_files(users: Sequence[DgpaUser]) -> bool:
    return all(user.appointed or not len(user.cache) for user in users)


@eventually(DgpaUser)
def everyone_ends_in_one_whole_epoch(users: Sequence[DgpaUser]) -> bool:
    return len({(user.epoch, user.important) for user in users}) == 1 and not any(user.degraded for user in users)


@eventually(DgpaStation)
def learning_comes_to_rest(stations: Sequence[DgpaStation]) -> bool:
    return all(station.quiet for station in stations)


@sometimes(DgpaUser)
def a_voter_knows_of_a_holder(users: Sequence[DgpaUser]) -> bool:
    return any(user.holdings for user in users)
