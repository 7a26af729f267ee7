"""Parts: protocols that another protocol holds, and that speak in its name.

- A held part starts before its holder, and its handlers run before the holder's, in the order of the `hold` lines.
- It shares the holder's parameters and cache, and reaches the holder as `_node`.
- Where the holder has a method that is named in the part's `_hooks`, the part calls that one instead of its own.
- A part can be a base class too. It is then its own `_node`, and a subclass overrides its hooks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar, TypeVar, cast

from d2demu.agents.protocol import Handler, Protocol

P = TypeVar("P", bound="Part")


@dataclass(frozen=True)
class _Held:
    part: "type[Part]"

    def __set_name__(self, holder: type, name: str) -> None:
        needed = self.part._holder or Part
        if not issubclass(holder, needed):
            base = "Router" if needed is Part else needed.__name__
            raise TypeError(f"{holder.__name__} holds {self.part.__qualname__}, so it must be a subclass of {base}")


def hold(part: type[P]) -> P:
    """Return a class attribute that is, on each started instance, that instance's own part.

    Raise `TypeError` unless `part` is one of the parts of `d2demu.agents.coordination` that can be held. The class
    statement fails if its base is not the one that the part needs.
    """
    if not (isinstance(part, type) and issubclass(part, Part)) or hasattr(part, "channel"):
        raise TypeError(
            f"hold() takes a part, such as ShortestPaths or Stocker, but got {part!r}. Subclass the others."
        )
    return cast(P, _Held(part))


def _parts_of(cls: type) -> dict[str, "type[Part]"]:
    return {name: held.part for base in cls.__mro__[::-1] for name, held in vars(base).items() if type(held) is _Held}


@cache
def _forward(name: str, handler: Handler) -> Handler:
    return lambda holder, content, sender: handler(getattr(holder, name), content, sender)


class Part(Protocol, stable_id="Part"):
    """A protocol that can hold parts, or be held."""

    _hooks: ClassVar[tuple[str, ...]] = ()
    _holder: ClassVar[type | None] = None
    """The class that a holder must have, where the part needs more than a `Part`."""
    _epoch_parts: "tuple[EpochPart, ...]" = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if any(part.writes_cache for part in _parts_of(cls).values()):
            cls.writes_cache = True

    @cached_property
    def _node(self) -> Any:
        return self

    @classmethod
    def handlers(cls) -> list[tuple[type, Handler]]:
        parts = _parts_of(cls).items()
        return [(kind, _forward(name, f)) for name, part in parts for kind, f in part.handlers()] + super().handlers()

    def start(self) -> None:
        """Make and start the parts that this protocol holds. An override must call it."""
        super().start()
        for name, cls in _parts_of(type(self)).items():
            part = vars(self)[name] = self._beside(cls)
            part._node = self
            vars(part).update({hook: getattr(self, hook) for hook in cls._hooks if hasattr(self, hook)})
            if isinstance(part, EpochPart):
                self._epoch_parts += (part,)
            part.start()


class EpochPart(Part, stable_id="EpochPart"):
    """A part that follows the epochs of the `Member` or `Leader` that holds it. Each override calls `super()`."""

    def reset(self) -> None:
        """Set up the state that lasts one epoch, and send nothing. It runs at the start, and before each epoch."""
        for part in self._epoch_parts:
            part.reset()

    def awaited(self) -> Iterable[int]:
        """Return the agents whose messages this one is waiting for, so that they are probed if it takes long."""
        return [agent for part in self._epoch_parts for agent in part.awaited()]

    def lost(self, agent: int) -> None:
        """Override it to carry on without an agent, which is now in `gone`. Its messages are dropped from here on."""
        for part in self._epoch_parts:
            part.lost(agent)

    def acknowledged(self, message: Any) -> None:
        """Override it to learn that the last receiver of a message has acknowledged or answered."""

    def _open(self) -> None:
        """Take this part's first step of an epoch."""
