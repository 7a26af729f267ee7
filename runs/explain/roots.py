"""The end of a very long chain of causes.

Learners that take turns make chains of 180,000 inputs, which took minutes to follow one query at a time. Here a stretch
of time is read at once, as arrays.
"""

import numpy as np
import pyarrow as pa

from d2demu.runs.explain.facts import Input
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.store import Between
from d2demu.world.errors import InputError
from d2demu.world.ids import MAX_PART, agent_of, pack_id, unpack_id
from d2demu.world.streams import Ints

_ROWS_AT_ONCE = 500_000


def root_of(log: Log, given: Input) -> tuple[Input, int]:
    """Return the world event at which an input's chain ends, and how many steps back that is."""
    rows = log.store.count("copies") + log.store.count("events")
    span_s, steps = log.outline.duration_s * _ROWS_AT_ONCE / max(rows, 1), 0
    window, inputs, causes = Between(np.inf), np.empty(0, np.int64), np.empty(0, np.int64)
    while given.kind != "world":
        if given.time < window.low:
            window = Between(given.time - span_s, given.time)
            inputs, causes = _causes_in(log, window)
        key = pack_id(given.agent, given.event)
        while (place := inputs.searchsorted(key)) < len(inputs) and inputs[place] == key and steps <= rows:
            key, steps = int(causes[place]), steps + 1
        if steps > rows:
            raise InputError(f"{log.result.folder} is damaged: an input of agent {agent_of(key)} causes itself.")
        # What the arrays lack is a world event, a transfer, or lies before the window.
        given = log.input(*unpack_id(key), Between(high=given.time))
        if cause := log.cause(given):
            given, steps = cause, steps + 1
    return given, steps


def _causes_in(log: Log, window: Between) -> tuple[Ints, Ints]:
    """Return a window's timers and deliveries, sorted, and the cause of each. An input is `pack_id(agent, event)`."""
    store = log.store
    timers = store.gather("events", ("agent", "event", "cause"), time=window, kind="timer")
    copies = store.gather("copies", ("id", "receiver", "event"), settled=window, event=Between(1))
    arrivals = copies.join(store.gather("sends", ("id", "cause"), time=window), "id", join_type="inner")
    inputs = np.concatenate([_keys(timers, "agent", "event"), _keys(arrivals, "receiver", "event")])
    sent_in = arrivals["id"].to_numpy() & ~MAX_PART | arrivals["cause"].to_numpy()
    order = inputs.argsort()
    return inputs[order], np.concatenate([_keys(timers, "agent", "cause"), sent_in])[order]


def _keys(rows: pa.Table, agent: str, event: str) -> Ints:
    return np.asarray(pack_id(rows[agent].to_numpy(), rows[event].to_numpy()))
