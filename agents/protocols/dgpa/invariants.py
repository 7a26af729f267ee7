"""What must hold of DGPA-SC, whatever the network does to it."""

import math
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import Budget, at_rest, restless
from d2demu.agents.protocols.dgpa.node import DgpaNode
from d2demu.agents.protocols.dgpa.station import DgpaStation
from d2demu.agents.protocols.dgpa.user import DgpaUser


@always(DgpaUser)
def probabilities_are_a_distribution(users: Sequence[DgpaUser]) -> bool:
    vectors = [user.learner.slot.automaton.p for user in users if user.learner.slot]
    return all(min(p) >= 0 and math.isclose(sum(p), 1) for p in vectors)


@always(DgpaUser)
def choices_are_distinct_and_fit(users: Sequence[DgpaUser]) -> bool:
    choices = [(user, user.learner.chosen) for user in users if user.learner.chosen]
    return all(len({*files}) == len(files) and Budget.of(user).left_by(files) >= 0 for user, files in choices)


@always(DgpaUser)
def similarities_sum_to_one(users: Sequence[DgpaUser]) -> bool:
    return all(math.isclose(sum(user.voter.shares.values()), 1) for user in users if user.voter.shares)


@always(DgpaUser)
def an_epoch_has_one_appointment(users: Sequence[DgpaUser]) -> bool:
    # Those who got one broadcast share its tuple, and comparing by identity first keeps 800 users cheap.
    seen: dict[int, tuple[int, ...]] = {}
    for user in users:
        if (own := user.candidacy.important) is not None and (first := seen.setdefault(user.epoch, own)) is not own:
            if first != own:
                return False
            seen[user.epoch] = own
    return True


@eventually(DgpaNode)
def learning_comes_to_rest(nodes: Sequence[DgpaNode]) -> bool:
    return not restless(nodes)


@eventually(DgpaNode)
def everyone_ends_in_one_whole_epoch(nodes: Sequence[DgpaNode]) -> bool:
    if (found := at_rest(nodes, DgpaStation, DgpaUser)) is None:
        return True
    leader, users = found
    whole = leader.epoch, leader.appointment.important, False
    return all((user.epoch, user.candidacy.important, user.degraded) == whole for user in users)


@eventually(DgpaNode)
def important_users_hold_what_they_chose(nodes: Sequence[DgpaNode]) -> bool:
    ius = [user for user in _resting_users(nodes) if user.candidacy.appointed]
    # With estimated demand, MRU goes on following its user's requests.
    fixed = [iu for iu in ius if (iu.params.policy, iu.params.demand) != ("mru", "estimated")]
    finished = all(iu.learner.begun and not iu.learner.slot for iu in ius)
    return finished and all({*iu.learner.chosen} <= iu.stocker.expected for iu in fixed)


@eventually(DgpaNode)
def only_important_users_hold_files(nodes: Sequence[DgpaNode]) -> bool:
    return all(user.candidacy.appointed or not len(user.cache) for user in _resting_users(nodes))


@sometimes(DgpaStation)
def every_important_user_has_chosen(stations: Sequence[DgpaStation]) -> bool:
    return any(station.appointment.important and not station.queue for station in stations)


def _resting_users(nodes: Sequence[DgpaNode]) -> list[DgpaUser]:
    found = at_rest(nodes, DgpaStation, DgpaUser)
    return found[1] if found else []
