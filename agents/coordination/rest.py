"""For a scheme's `eventually` properties: whether its epochs are at rest, and whether they should be.

While devices move or demand is still being learnt, a run may end in mid-epoch. So judge an outcome only `at_rest`,
and rule out `restless` too, or a scheme that never settles would pass.
"""

from collections.abc import Sequence
from typing import TypeVar

from d2demu.agents.coordination.epochs import Participant
from d2demu.agents.coordination.leader import Leader
from d2demu.agents.coordination.member import Member

L = TypeVar("L", bound=Leader)
M = TypeVar("M", bound=Member)
_PAUSES_TO_SETTLE = 3
"""One in which to notice an absent device, one that a spoilt epoch takes up, and one for a whole epoch."""


def at_rest(parties: Sequence[Participant], leaders: type[L], members: type[M]) -> tuple[L, list[M]] | None:
    """Return the leader and the covered members, or `None` while a change is being reported or dealt with."""
    leader = next((node for node in parties if isinstance(node, leaders) and node.leading), None)
    covered = [node for node in parties if isinstance(node, members) and node.station is not None]
    if leader is None or not leader.quiet:
        return None
    sending = any(not message.is_question for node in (leader, *covered) for message in node.unacknowledged())
    news = any(member.id in leader.absent or member.now <= member.disturbed_s + member.patience_s for member in covered)
    return None if sending or news else (leader, covered)


def restless(parties: Sequence[Participant]) -> bool:
    """Return whether one epoch has filled the run's second half, or epochs go on long after the last cause."""
    leader = next((node for node in parties if isinstance(node, Leader) and node.leading), None)
    if leader is None:
        return False
    if leader.phase == "running" and leader.began_s < leader.now / 2:
        return True
    calm_from_s = max([leader.now / 2, *(node.disturbed_s for node in parties if isinstance(node, Member))])
    settling_s = _PAUSES_TO_SETTLE * (leader.pause_s() + 2 * leader.patience_s)
    return leader.now > calm_from_s + settling_s and at_rest(parties, Leader, Member) is None
