"""A scheme: the protocols that one name installs, role by role."""

import inspect
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from d2demu.agents.events import Role
from d2demu.agents.port import ROLES, Network
from d2demu.agents.protocol import Params, Protocol


@dataclass(frozen=True)
class Deployment:
    """What a scheme's parameters are checked against before a run."""

    network: Network
    files: int
    """How many files the library has."""
    file_size: int
    """The largest file, in bytes."""
    capacities: Mapping[Role, tuple[int, ...]]
    """For each role that runs the scheme, the cache sizes of its groups. One that counts bytes is a `ByteBudget`."""
    members: Mapping[Role, int]
    """How many agents of each role run the scheme."""
    has_habits: bool = False
    """Whether `true_habits` has an answer."""
    smallest_file: int = 1
    """In bytes."""
    pieces: int = 1
    """How many pieces make a file."""


@dataclass(frozen=True)
class Scheme:
    """Protocols that work together, under one name and one `[protocols.NAME]` table."""

    parts: Mapping[Role, Sequence[type[Protocol]]]
    """The protocols that an agent of each role runs, in order."""
    params: type[Params] = Params
    """The class that reads its table. All parts share one instance."""
    coordinated: bool = False
    """Whether devices and base stations need each other's parts. Naming it on one side then installs the other."""
    check: Callable[[Any, Deployment], None] | None = None
    """Takes the parameters, and raises `refuse(key, message)` if they cannot work in this deployment."""

    @classmethod
    def of(cls, protocol: type[Protocol]) -> "Scheme":
        """Return the scheme that runs one protocol in every role, with the parameters that its `params` declares."""
        owner = next(base for base in protocol.__mro__ if "params" in inspect.get_annotations(base))
        hint = type("Hint", (), {"__annotations__": {"params": inspect.get_annotations(owner)["params"]}})
        hint.__module__ = owner.__module__
        return cls(dict.fromkeys(ROLES, (protocol,)), typing.get_type_hints(hint, localns=dict(vars(owner)))["params"])


def coordinated_scheme(
    device: type[Protocol], station: type[Protocol], params: type[Params], check: Callable[[Any, Deployment], None]
) -> Scheme:
    """Return a coordinated scheme in which every device runs one class, and every base station another."""
    return Scheme({role: (station if role == "base_station" else device,) for role in ROLES}, params, True, check)
