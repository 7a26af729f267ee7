"""A message as it is handed to its receivers."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from d2demu.agents.messages import Message
    from d2demu.agents.protocol import Handler
    from d2demu.runs.record.tables import Row


class Delivery:
    """What all the receivers of one envelope have in common. `Inputs` fills it in."""

    __slots__ = ("body", "copies", "copy", "handlers", "is_advert", "message", "message_id", "sender", "stamp", "table")

    if TYPE_CHECKING:
        message_id: int
        copy: int
        sender: int
        body: bytes
        message: Message
        is_advert: bool
        stamp: int
        """What enters a receiver's digest beside the body."""
        copies: list[Row] | None
        """Where its copies are recorded."""
        table: object
        handlers: list[tuple[int, Handler]] | None
        """The entry of the last receiver's `table` for this kind of message."""
