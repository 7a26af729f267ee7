"""What `check` holds the stations to, whatever is lost."""

from collections import Counter
from collections.abc import Sequence

from d2demu.agents import always, eventually, sometimes
from d2demu.agents.protocols.ccsb.learning import Tally
from d2demu.agents.protocols.ccsb.station import CcsbStation


@always(CcsbStation)
def groups_partition_each_cell(nodes: Sequence[CcsbStation]) -> bool:
    return all(
        tuple(sorted(member for group in node.groups_by_cell.get(node.cell, ()) for member in group.members))
        == node.grouped
        for node in nodes
    )


@always(CcsbStation)
def a_filled_cache_holds_exactly_its_plan(nodes: Sequence[CcsbStation]) -> bool:
    return all(
        {*node.cache} == {*node.stocker.wanted} and (node.params.reading == "printed" or _nothing_more_fits(node))
        for node in nodes
        if node.score and not node.stocker.coming and not node.stocker.deferred
    )


def _nothing_more_fits(node: CcsbStation) -> bool:
    cache = node.cache
    return cache.full or not any(file not in cache and cache.fits(file) for file in range(node.library.files))


@always(CcsbStation)
def hits_are_among_the_requests(nodes: Sequence[CcsbStation]) -> bool:
    return all(node.score.hits <= len(node.asked) for node in nodes if node.score)


@always(CcsbStation)
def copies_of_the_same_observations_are_equal(nodes: Sequence[CcsbStation]) -> bool:
    copies = [
        (node.estimates.tallies[source.cell], source.estimates.tallies[source.cell])
        for node in nodes
        for source in nodes
    ]
    return all(copy.number < own.number or copy == own for copy, own in copies)


@always(CcsbStation)
def only_earlier_slots_are_learnt_from(nodes: Sequence[CcsbStation]) -> bool:
    return all(tally.slot * node.params.slot <= node.now for node in nodes for tally in node.estimates.tallies)


@eventually(CcsbStation)
def every_station_has_placed_files_and_caught_up(nodes: Sequence[CcsbStation]) -> bool:
    return all(
        node.score and node.estimates.tallies[source.cell].number >= source.estimates.tallies[source.cell].number - 1
        for node in nodes
        for source in nodes
    )


@eventually(CcsbStation)
def estimates_count_each_observation_once(nodes: Sequence[CcsbStation]) -> bool:
    def total(*tallies: Tally) -> Counter[tuple[int, ...]]:
        return sum((Counter({count[:3]: count[3] for count in each.snapshot().counts}) for each in tallies), Counter())

    return all(total(node.estimates.pooled) == total(*node.estimates.tallies) for node in nodes)


@sometimes(CcsbStation)
def a_station_serves_a_chosen_file(nodes: Sequence[CcsbStation]) -> bool:
    return any(node.score and node.score.hits for node in nodes)
