"""What DGPA-SC adds to the messages of epochs, neighbours and appointment."""

from d2demu.agents.coordination import Answer, InEpoch

__stable_module__ = "d2demu.agents.protocols.dgpa.messages"


class Wishes(InEpoch):
    """Device to station: the files that my user has asked for since my last report, and how often."""

    counts: tuple[tuple[int, float], ...]


class Shortlist(InEpoch):
    """Station to IUs: the most wanted files, best first, with their shares of all requests."""

    shares: tuple[tuple[int, float], ...]


class YourTurn(InEpoch):
    """Station to one IU: learn now."""

    __stable_id__ = "d2demu.agents.protocols.dgpa.messages:Turn"


class Done(InEpoch):
    """IU to station: I have chosen my files, and my voters know them."""


class Over(InEpoch):
    """Station to former IUs: your successors have chosen, so drop your files."""


class Probe(InEpoch):
    """IU to its voters: vote in `count` trials of this cache slot, from trial `first` on."""

    is_question = True
    slot: int
    first: int
    count: int
    ballot: tuple[int, ...]
    shares: tuple[float, ...]
    """Each ballot file's share of all requests, where demand is estimated."""


class Vote(Answer):
    """A voter's answer. It votes only on the file that it draws, so it need not know which one the IU is trying."""

    similarity: float
    drawn: tuple[int, ...] = ()
    """For each trial, the place of the drawn file on the ballot, from 1. It is negative for a vote against."""
    expected: tuple[float, ...] = ()
    """In the printed reading, (16) for each file on the ballot, which is the same in every trial."""


class Holds(InEpoch):
    """IU to its voters: the files that I have chosen so far. Within an epoch the list only grows."""

    is_question = True
    files: tuple[int, ...]


class Noted(Answer):
    """A voter has taken in `Holds`."""
