"""A property of the flood's records. A crash breaks it, since the restarted agent hears the rumour anew."""

from collections.abc import Sequence

from d2demu.agents import Record


def everyone_hears_once(records: Sequence[Record]) -> bool:
    listeners = [record.agent for record in records if record.name == "heard"]
    return len(listeners) == len(set(listeners))
