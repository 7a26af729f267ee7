"""What users and the leading station tell each other in an epoch. The others are beside the code that sends them."""

from d2demu.agents import Message
from d2demu.agents.coordination import InEpoch, Reliable

__stable_module__ = "d2demu.agents.protocols.shapley.messages"

NO_COMMUNITY = -1
"""Devices that have no community form one of their own."""

Arcs = tuple[tuple[int, float], ...]
"""The far end and the weight of each arc that leaves one node."""


class Survey(InEpoch):
    """What a user has learnt from its routes and its own requests."""

    community: int
    capacity: int
    rings: tuple[tuple[int, int], ...]
    """For each hop count from 0, how many UEs are that far away, and how many of those are of its community."""
    crossings: tuple[tuple[int, float, int], ...]
    """For each other community that its paths to mates cross, its terms of w_i and w_c."""
    wishes: tuple[tuple[int, float], ...]
    """Files, and how often it has asked for each."""
    influence: Arcs = ()
    """Only for the printed (7), which needs the whole influence graph."""
    ties: Arcs = ()
    """Only for the printed (9), which needs the community's whole social graph."""


class SurveyInBytes(Survey):
    """The survey of a user whose capacity counts bytes."""


class Graph(Message, cache_hash=True):
    """A weighted, directed graph."""

    nodes: tuple[int, ...]
    arcs: tuple[Arcs, ...]


class Cover(Message):
    """|A_n| and |A_n ∩ L_j| for each n of the overview's `users`, where A_n reaches this many hops."""

    hops: int
    sizes: tuple[int, ...]
    mates: tuple[int, ...]


class Community(Message):
    """One community of the overview, with the files that are seeded in it."""

    name: int
    size: int
    files: tuple[int, ...]
    ties: Graph


class Overview(InEpoch):
    """The surveys, put together."""

    users: tuple[int, ...]
    diameter: int
    covers: tuple[Cover, ...]
    communities: tuple[Community, ...]
    line_graphs: tuple[tuple[int, int, float, int], ...]
    """Two communities, with w_i and w_c from the first to the second."""
    influence: Graph


class Scores(InEpoch):
    """A user's score under each choice."""

    values: tuple[float, ...]


class Wave(Message, cache_hash=True):
    """One cascade: a community's file, spreading from one seed."""

    epoch: int
    community: int
    file: int
    seed: int
    start_s: float


class Seed(InEpoch):
    """You are the seed of these cascades."""

    waves: tuple[Wave, ...]


class Want(Reliable):
    """A seed asks the station that covers it for a file."""

    file: int
