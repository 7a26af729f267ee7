"""The records of a trial, as `history` properties get them."""

from collections.abc import Sequence

import msgpack

from d2demu.agents import Protocol, Record
from d2demu.agents.properties import Property
from d2demu.runs.check.transcript import rows
from d2demu.runs.engine.engine import Engine
from d2demu.runs.scenario import Scenario
from d2demu.world.errors import InputError
from d2demu.world.plugins import find
from d2demu.world.units import MICROS

_PROBES = 200


def records_of(engine: Engine) -> tuple[Record, ...]:
    """Return all records by time, then by agent, then in the order in which the agent made them."""
    return tuple(
        Record(row["time"] / MICROS, row["agent"], row["name"], _fields(row["fields"]))
        for row in sorted(rows([engine], "records"), key=lambda row: (row["time"], row["agent"]))
    )


def _fields(body: bytes) -> dict[str, object]:
    fields: dict[str, object] = msgpack.unpackb(body, use_list=False, strict_map_key=False)
    return fields


def named_histories(scenario: Scenario) -> list[Property]:
    """Return the properties that `check.histories` names. Raises `InputError` for one that is not a function."""
    found = []
    for reference in (scenario.check and scenario.check.histories) or ():
        with scenario.blaming("check.histories"):
            if not callable(holds := find(reference, "history property", {})):
                raise InputError(f'"{reference}" is not a function. Name one that takes the records.')
        found.append(Property(reference.rpartition(":")[2], "history", Protocol, holds))
    return found


def turning_point(prop: Property, records: Sequence[Record]) -> Record | None:
    """Return a record before which a broken property holds, and with which it does not. It is sought from the end."""

    def holds(count: int) -> bool:
        try:
            return bool(prop.holds(records[:count]))
        except Exception:
            return False

    stride = len(records) // _PROBES + 1
    good = next((count for count in [*range(len(records) - stride, 0, -stride), 0] if holds(count)), None)
    if good is None:
        return None
    bad = min(good + stride, len(records))
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return records[good] if records else None
