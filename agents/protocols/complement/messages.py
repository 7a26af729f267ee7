"""What two devices tell each other. Nothing is sent twice: the next meeting makes up for what is lost."""

from typing import Final

from d2demu.agents import Message

__stable_module__ = "d2demu.agents.protocols.complement.messages"

CERTAIN: Final = 255
"""A chance of 1, on a scale that fits a byte."""


class Need(Message):
    """What your cache could do for my user."""

    reach: float
    """The chance that a request of mine meets you in time."""
    files: tuple[int, ...]
    covered: bytes
    """For each of `files`, the chance that I would get it without you, out of `CERTAIN`."""
    own_share: float
    """How far my user's own past predicts its requests, rather than everybody's."""
    history: tuple[int, ...]
    """That past, where it matters."""


class Hello(Message):
    """This is how long my copy of each log of requests is. Send me what I lack."""

    lengths: tuple[int, ...]
    every_s: float
    """The mean time between my user's requests."""
    answer: bool
    need: Need | None


class News(Message):
    """The latest requests of some logs."""

    logs: bytes
    lengths: tuple[int, ...]
    counts: bytes
    """How many entries of each log follow."""
    files: bytes


class Errands(Message):
    """My user waits for these files, and for no others. Bring them if you can."""

    files: tuple[int, ...]
    left_s: tuple[int, ...]
    worth: float
    """What holding one of them is worth, as a share of my requests."""


class OpenRequests(Message):
    """A user waits for these files, and for no others."""

    user: int
    stamp_s: float
    """When the user said so, by its own clock."""
    hops: int
    """How far the receiver is from the user."""
    files: tuple[int, ...]
    left_s: tuple[int, ...]


class PassedErrands(Message):
    """These users wait for files. Bring them if you can, and tell those whom you meet."""

    lists: tuple[OpenRequests, ...]
