"""What must hold of the scheme, whatever is lost."""

from collections import Counter
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.coordination import Budget
from d2demu.agents.protocols.partition.device import PartitionDevice
from d2demu.world.units import MICROS


@always(PartitionDevice)
def plans_fit_their_caches(nodes: Sequence[PartitionDevice]) -> bool:
    return all(Budget.of(node).left_by(node.plan.files) >= 0 for node in nodes if node.plan)


@always(PartitionDevice)
def a_pool_plans_each_file_once(nodes: Sequence[PartitionDevice]) -> bool:
    copies = Counter((node.planned, file) for node in nodes if node.plan for file in node.plan.files)
    return max(copies.values(), default=1) == 1


@always(PartitionDevice)
def private_caches_serve_nobody(nodes: Sequence[PartitionDevice]) -> bool:
    return not any(node.private and node.uploads for node in nodes)


@eventually(PartitionDevice)
def caches_in_often_underloaded_cells_follow_a_fresh_plan(nodes: Sequence[PartitionDevice]) -> bool:
    """Elsewhere a cache may rightly stay empty after a crash, since its station has no room for a refill."""
    return all(
        _follows_a_fresh_plan(node)
        for node in nodes
        if node.cache.capacity
        and not node.mobile
        and node.station is not None
        and node.params.load_of(node.station, node.network) == "often"
    )


def _follows_a_fresh_plan(node: PartitionDevice) -> bool:
    if node.plan is None or node.planned is None:
        return False
    epoch_s = node.params.slot_s(node.network) * node.params.epoch_slots
    fresh = node.now - node.planned[0] / MICROS < 2 * epoch_s
    return fresh and {*node.plan.files} <= {*node.cache, *node.coming, *node.deferred}


@sometimes(PartitionDevice)
def a_cache_equals_its_plan(nodes: Sequence[PartitionDevice]) -> bool:
    return any(node.plan and len(node.cache) and set(node.cache) == set(node.plan.files) for node in nodes)
