"""Applying `Limits` to rows. It works on whole columns, so a limit costs the engine nothing for each event."""

from functools import reduce
from operator import and_, or_

import pyarrow as pa
import pyarrow.compute as pc

from d2demu.runs.record.limits import KINDS, Limits

PRESENCE = {"start": True, "Returned": True, "Left": False, "crash": False}
"""The inputs that switch an agent on or off."""
CHANGES = {"cache": ("put", "evict", "trim", "private"), "peers": ("found", "lost"), "roles": ("role",)}
_NEEDS = {
    "sends": ("messages", "drops"),
    "copies": ("messages", "drops"),
    "orders": ("inputs",),
    "events": ("inputs", "presence"),
    "changes": tuple(CHANGES),
    "steps": ("fetches",),
    "links": ("links",),
    "positions": ("positions",),
    "air": ("positions",),
}


def needs_table(limits: Limits, table: str) -> bool:
    """Return whether any row of a table can pass."""
    names_messages = table in ("sends", "copies") and not KINDS.keys() >= set(limits.kinds or ())
    return table not in _NEEDS or names_messages or any(map(limits.wants, _NEEDS[table]))


def row_filter(limits: Limits, table: str) -> pc.Expression | None:
    """Return the test that a table's rows must pass. The engine has chosen messages by class, and sends by agent."""
    if table not in _NEEDS:
        return None
    time = pc.field("settled" if table == "copies" else "time")
    window = time >= limits.start
    tests = [window | time.is_null() if limits.end is None else window & (time <= limits.end)]
    if limits.kinds is not None and (table == "changes" or (table == "events" and not limits.wants("inputs"))):
        tests.append(_of_kinds(table, limits.kinds))
    if limits.agents is not None and table != "sends":
        sender = pc.shift_right(pc.field("id"), 32)
        columns = {"copies": [sender, pc.field("receiver")], "orders": [sender], "links": map(pc.field, "ab")}
        chosen = pa.array(limits.agents, pa.int64())
        passes = [column.isin(chosen) for column in columns.get(table, [pc.field("agent")])]
        if table in ("changes", "events"):
            passes.append(_of_kinds(table, limits.everyone))
        tests.append(reduce(or_, passes))
    return reduce(and_, tests)


def _of_kinds(table: str, kinds: tuple[str, ...]) -> pc.Expression:
    if table == "events":
        return pc.field("kind").isin(pa.array(list(PRESENCE) if "presence" in kinds else [], pa.string()))
    return pc.field("change").isin(pa.array([c for kind in kinds for c in CHANGES.get(kind, ())], pa.string()))
