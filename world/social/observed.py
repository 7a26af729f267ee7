"""Ties and communities that come from data: a graph file, a metadata file, or time spent in contact."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictStr

from d2demu.world.errors import InputError, suggest
from d2demu.world.ids import pack_id, unpack_id
from d2demu.world.social.society import Communities, Society, Ties
from d2demu.world.social_graph import Membership, TieList
from d2demu.world.streams import Ints
from d2demu.world.traces import TraceFile, read_metadata, read_social
from d2demu.world.traces.cells import natural_order
from d2demu.world.units import MICROS, NEVER, Period, Seconds, to_micros


def _devices_of(labels: Sequence[str], device_of: Mapping[str, int]) -> Ints:
    return np.array([device_of.get(label, -1) for label in labels], dtype=np.int64)


class FileTies(Ties, TraceFile):
    """The ties of an edge list, or of a graph file such as GraphML."""

    deal: Literal["sorted", "random"] = "sorted"
    """How nodes go to devices that have no names. With fewer devices than nodes, "random" draws a sample."""

    def tie(self, society: Society, membership: Membership | None) -> TieList:
        """Return the ties, or raise `InputError` if the file is unreadable or ties no two devices."""
        graph, source = read_social(self), self.file.name
        dealt = None
        if self.deal == "random":
            if society.trace_labels():
                raise InputError('the trace names the devices, so nodes cannot be dealt at random. Remove "deal".')
            order = society.stream("deal").permutation(len(graph.labels))[: society.count]
            dealt = {graph.labels[node]: device for device, node in enumerate(order.tolist())}
        device_of, notes = society.match(graph.labels, source, dealt)
        devices = _devices_of(graph.labels, device_of)
        a, b = devices[graph.a], devices[graph.b]
        kept = (a >= 0) & (b >= 0)
        if len(kept) and not kept.any():
            raise InputError(f"no tie in {source} joins two devices. Add devices, or use a file about these ones.")
        if not kept.all():
            notes += (f"{source}: {int((~kept).sum())} of its {len(kept)} ties have an end that is no device.",)
        attributes = {
            name: {device_of[label]: value for label, value in values.items() if label in device_of}
            for name, values in graph.attributes.items()
        }
        notes = (*(f"{source}: {note}" for note in graph.notes), *notes)
        return TieList(a[kept], b[kept], graph.weight[kept], graph.directed, None, attributes, device_of, notes)


class ContactTies(Ties):
    """A tie for each pair that spends long enough in contact, weighted by that time."""

    least_time: Seconds = 0.0
    first: Period | None = None
    weight: Literal["relative", "seconds"] = "relative"

    def tie(self, society: Society, membership: Membership | None) -> TieList:
        """Return the ties, or raise `InputError` if there is no contact trace."""
        contacts = society.site.contacts
        if contacts is None:
            raise InputError(
                '"contacts" ties need a contact trace. Set world.contacts, or tie devices that start near each other '
                'with { model = "random", probability = 1.0, within = "25m" }.'
            )
        device_of, notes = society.match(contacts.labels, "the contact trace")
        devices = _devices_of(contacts.labels, device_of)
        a, b = devices[contacts.a], devices[contacts.b]
        time_us = (
            np.minimum(contacts.end_us, NEVER if self.first is None else to_micros(self.first)) - contacts.start_us
        )
        seen = (a >= 0) & (b >= 0) & (time_us > 0)
        keys, pair = np.unique(pack_id(a, b)[seen], return_inverse=True)
        total_us = np.bincount(pair, weights=time_us[seen])
        kept = total_us >= to_micros(self.least_time)
        weight = total_us[kept] / (total_us.max(initial=1) if self.weight == "relative" else MICROS)
        span = "the whole contact trace" if self.first is None else f"the first {self.first:g} s of the contact trace"
        notes += (f"Ties come from {span}, and are known from time 0: until then they reveal future meetings.",)
        return TieList(*unpack_id(keys[kept]), weight, notes=notes)


class MetadataCommunities(Communities, TraceFile):
    """One community for each value in a column of a file that has a row for each node."""

    column: StrictStr | Annotated[int, Field(ge=2, strict=True)] | None = None

    def assign(self, society: Society, ties: TieList | None) -> Membership:
        """Return the communities, or raise `InputError` if the file is unreadable, or the column unknown or empty."""
        metadata, source = read_metadata(self), self.file.name
        values = self._chosen_column(metadata.columns)
        # Rows with no value in this column still take their place in the sorted order.
        labels = natural_order({label for column in metadata.columns.values() for label in column})
        device_of, notes = society.match(labels, source, ties.labels if ties else None)
        name_of = {device: values[label] for label, device in device_of.items() if values.get(label)}
        if not name_of:
            raise InputError(f"no device has a value in that column of {source}. Choose another column.")
        if blank := len(device_of) - len(name_of):
            notes += (f"{source}: {blank} devices have no value, and so no community.",)
        return Membership.named(society.count, name_of, (*(f"{source}: {note}" for note in metadata.notes), *notes))

    def _chosen_column(self, columns: Mapping[str, Mapping[str, str]]) -> Mapping[str, str]:
        if self.column is None:
            if len(columns) == 1:
                return next(iter(columns.values()))
            raise InputError(f"say which column of {self.file.name} holds the community. {suggest('', columns)}")
        if str(self.column) not in columns:
            raise InputError(f'{self.file.name} has no column "{self.column}". {suggest(str(self.column), columns)}')
        return columns[str(self.column)]
