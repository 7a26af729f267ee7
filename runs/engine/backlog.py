"""How much memory the events that wait in one engine take. Another thread may ask while the engine runs."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass
from itertools import chain
from types import FrameType
from typing import Any

from d2demu.runs.engine.agenda import Agenda
from d2demu.runs.engine.blame import whereabouts
from d2demu.world.ids import agent_of
from d2demu.world.units import MICROS

_MESSAGE_BYTES, _ENTRY_BYTES = 300, 200
_RECEIVER_BYTES = 24
"""A place in a tuple, and in the arrays by which a crowded instant is sorted."""
_SAMPLE = 200


@dataclass(frozen=True)
class Backlog:
    agenda: Agenda
    outgoing: Callable[[], list[list[Any]]]
    """The messages for each other worker, with their times of arrival in front."""
    events: Sized
    rows: Mapping[str, Sized]

    def complaint(self, limit_mb: float, frame: FrameType) -> str | None:
        """Return what has outgrown the limit and who is making it, or `None`."""
        agenda = self.agenda
        # `list` copies without giving the other thread a turn.
        local = list(chain.from_iterable(list(agenda.mail.values())))
        remote = list(chain.from_iterable(self.outgoing()))
        mail = local + remote
        counts = {
            "timers": sum(map(len, list(agenda.timers.values()))),
            "orders": sum(map(len, list(agenda.orders.values()))),
            "local events": len(self.events),
            "recorded rows": sum(map(len, self.rows.values())),
        }
        sizes = {name: count * _ENTRY_BYTES for name, count in counts.items()}
        room = limit_mb * 1e6 - sum(sizes.values())
        stride = len(mail) // _SAMPLE + 1
        # A few large messages can mislead a sample, so the limit is judged by their true size.
        if stride * _size_bytes(mail[::stride]) <= room or (size := _size_bytes(mail)) <= room:
            return None
        sizes["messages"], counts["messages"] = size, len(mail)
        what = max(sizes, key=sizes.__getitem__)
        culprit = f" The last to run was {where}." if (where := whereabouts(frame)) else ""
        if what == "messages":
            ids = [envelope[0] for envelope in local[::stride]] + [entry[1] for entry in remote[::stride]]
            sender = _commonest(agent_of(message_id) for message_id in ids)
            kind = (
                f", mostly {_commonest(type(envelope[-1]).__name__ for envelope in local[::stride])}" if local else ""
            )
            culprit = f" Agent {sender} is among the busiest senders{kind}. Does each message cause several more?"
        return (
            f"A storm at {agenda.now_us / MICROS:.6f} s: {counts[what]:,} {what} are waiting, and a worker's queues "
            f"may take {limit_mb:,.0f} MB.{culprit}"
        )


def _size_bytes(mail: list[tuple[object, ...]]) -> int:
    """Return the bytes of messages: each is held encoded and decoded, with its receivers."""
    fields = list(chain.from_iterable(mail))
    return (
        _MESSAGE_BYTES * len(mail)
        + 2 * sum(len(field) for field in fields if type(field) is bytes)
        + _RECEIVER_BYTES * sum(len(field) for field in fields if type(field) is tuple)
    )


def _commonest(values: Iterable[object]) -> object:
    return Counter(values).most_common(1)[0][0]
