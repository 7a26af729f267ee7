"""The value of each file at one station, under CCSB and under the paper's baselines."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from d2demu.agents.protocols.ccsb.formulas import file_values
from d2demu.agents.protocols.ccsb.learning import AS_GROUP, AS_USER, Estimates
from d2demu.agents.protocols.ccsb.messages import UNKNOWN, Group
from d2demu.world.arithmetic import add_up
from d2demu.world.streams import Floats
from d2demu.world.user_groups import Habits

GroupsByCell: TypeAlias = Mapping[int, Sequence[Group]]
"""The groups of each cell that has reported."""


def ccsb_values(groups_by_cell: GroupsByCell, estimates: Estimates, here: int) -> Floats:
    """Return (8) from estimates, with a group's traffic as the sum of its members', by (6)."""
    arriving: defaultdict[int, float] = defaultdict(float)
    for cell, groups in sorted(groups_by_cell.items()):
        for group in groups:
            traffic = add_up([estimates.traffic(AS_USER, kind) for kind in group.member_types])
            arriving[group.user_type] += estimates.move_chance(AS_GROUP, group.user_type, cell, here) * traffic
    return _estimated(arriving, estimates, AS_GROUP)


def printed_values(groups_by_cell: GroupsByCell, estimates: Estimates, here: int) -> Floats:
    """Return (8) as Algorithm 1 has it: a group's traffic is the mean of all groups of its type, of any size."""
    types = {cell: [group.user_type for group in groups] for cell, groups in groups_by_cell.items()}
    return _by_type_alone(types, estimates, here, AS_GROUP)


def pmac_values(groups_by_cell: GroupsByCell, estimates: Estimates, here: int) -> Floats:
    """Return (8) blind to groups: every user counts alone, under its own type."""
    types = {cell: [kind for group in groups for kind in group.member_types] for cell, groups in groups_by_cell.items()}
    return _by_type_alone(types, estimates, here, AS_USER)


def oracle_values(groups_by_cell: GroupsByCell, habits: Habits, here: int) -> Floats:
    """Return (8) from the true P, Q and D."""
    arriving, traffic = np.zeros(len(habits.traffic)), habits.traffic.tolist()
    for cell, groups in sorted(groups_by_cell.items()):
        for group in groups:
            if min(group.member_types) > UNKNOWN and max(group.member_types) < len(traffic):
                total = add_up([traffic[kind] for kind in group.member_types])
                arriving[group.user_type] += habits.moves[group.user_type, cell, here] * total
    return file_values(arriving, habits.tastes)


def _by_type_alone(types: Mapping[int, Sequence[int]], estimates: Estimates, here: int, view: int) -> Floats:
    arriving: defaultdict[int, float] = defaultdict(float)
    for cell, kinds in sorted(types.items()):
        for kind in kinds:
            arriving[kind] += estimates.move_chance(view, kind, cell, here) * estimates.traffic(view, kind)
    return _estimated(arriving, estimates, view)


def _estimated(arriving: Mapping[int, float], estimates: Estimates, view: int) -> Floats:
    return file_values(np.array(list(arriving.values())), estimates.tastes(view, list(arriving)))
