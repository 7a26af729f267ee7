"""Properties: statements about all instances of a protocol, which only a checker evaluates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

from d2demu.agents.protocol import Protocol
from d2demu.agents.suspending import require_plain

P = TypeVar("P", bound=Protocol)
Predicate: TypeAlias = Callable[[Sequence[P]], bool]
Mode: TypeAlias = Literal["always", "eventually", "sometimes", "history"]


@dataclass(frozen=True)
class Record:
    """One call of `Protocol.record`, as a `history` property gets it. `record["hops"]` gives a field."""

    time: float
    """The true virtual time in seconds, whatever the agent's own clock said."""
    agent: int
    """The id of the agent that made it."""
    name: str
    """The first argument of the call."""
    fields: Mapping[str, Any]
    """The other arguments. Lists come back as tuples."""

    def __getitem__(self, field: str) -> Any:
        return self.fields[field]


History: TypeAlias = Callable[[Sequence[Record]], bool]


@dataclass(frozen=True)
class Property:
    """A named predicate over the running instances of `protocol`, in id order, or for a history over records."""

    name: str
    mode: Mode
    protocol: type[Protocol]
    holds: Callable[[Sequence[Any]], bool]


def properties_of(protocol: type[Protocol]) -> list[Property]:
    """Return the properties declared for a protocol class and for its bases."""
    return [found for cls in protocol.__mro__ for found in vars(cls).get("_properties", {}).values()]


def _declare(mode: Mode, protocol: type[Protocol]) -> Callable[[Any], Any]:
    if not (isinstance(protocol, type) and issubclass(protocol, Protocol)):
        raise TypeError(f"@{mode} needs the protocol's class, as in @{mode}(Flood), but got {protocol!r}.")

    def register(predicate: Predicate[Any]) -> Predicate[Any]:
        require_plain(predicate, "a property")
        if (name := predicate.__name__) == "<lambda>":
            name = f"lambda_on_line_{predicate.__code__.co_firstlineno}"
        declared = Property(name, mode, protocol, predicate)
        protocol._properties = {**vars(protocol).get("_properties", {}), f"{mode} {name}": declared}
        return predicate

    return register


def always(protocol: type[P]) -> Callable[[Predicate[P]], Predicate[P]]:
    """Declare that the decorated predicate holds at every moment.

    The predicate gets the running instances of `protocol`, in id order. Only `check` evaluates it. Like `eventually`
    and `sometimes`, this returns a decorator, and raises `TypeError` if `protocol` is not a `Protocol` class.
    """
    return _declare("always", protocol)


def eventually(protocol: type[P]) -> Callable[[Predicate[P]], Predicate[P]]:
    """Declare that the decorated predicate holds once faults have healed and the network has been quiet."""
    return _declare("eventually", protocol)


def sometimes(protocol: type[P]) -> Callable[[Predicate[P]], Predicate[P]]:
    """Declare that the decorated predicate holds at some moment of some trial."""
    return _declare("sometimes", protocol)


def history(protocol: type[Protocol]) -> Callable[[History], History]:
    """Declare that the decorated predicate holds of the records of every trial in which `protocol` takes part.

    At the end of the trial it gets the records of all agents, crashed ones too, by time and then by agent.
    """
    return _declare("history", protocol)
