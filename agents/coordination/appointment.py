"""Appointment: devices report their scores, and the leading station names the important users."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import ClassVar, Literal, cast

import numpy as np

from d2demu.agents.coordination.epochs import InEpoch
from d2demu.agents.coordination.leader import Leader
from d2demu.agents.coordination.member import Member
from d2demu.agents.coordination.parts import EpochPart
from d2demu.agents.coordination.stocking import RefillParams
from d2demu.agents.protocol import on

__stable_module__ = "d2demu.agents.coordination.appointment"

DECIMALS = 9
"""Scores are compared to this many places, so that the order of a sum decides no tie."""
_ORIGINS_AT_ONCE = 32


class Score(InEpoch):
    """What a device says for itself. A scheme fills in the terms that it uses, on its own scale."""

    betweenness: float = 0.0
    similarity: float = 0.0
    storage: float = 0.0
    battery: float = 0.0
    eligible: bool = True
    neighbours: tuple[int, ...] = ()
    """Only for a station that works out betweenness itself."""


class Appoint(InEpoch):
    """These are the important users of this epoch, best first."""

    important: tuple[int, ...]


def highest(scores: Mapping[int, float], count: int) -> list[int]:
    """Return the `count` devices with the highest scores, best first. Ties go to the lowest id."""
    return sorted(scores, key=lambda device: (-round(scores[device], DECIMALS), device))[:count]


def reported_betweenness(scores: Mapping[int, Score]) -> dict[int, float]:
    """Return each device's `ShortestPaths.betweenness`, from the links that both of their ends reported."""
    from scipy.sparse import csr_array  # Slow to import, and most workers never need it.

    places = {device: place for place, device in enumerate(sorted(scores))}
    links = {(places[a], places[b]) for a in places for b in scores[a].neighbours if b in places}
    ends = np.array(sorted((a, b) for a, b in links if (b, a) in links), dtype=np.int64).reshape(-1, 2)
    count = len(places)
    adjacency = csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    total = np.zeros(count)
    # Brandes's algorithm for many origins at once: several times as fast as networkx's at 800 devices.
    for first in range(0, count, _ORIGINS_AT_ONCE):
        frontier = np.eye(count, min(_ORIGINS_AT_ONCE, count - first), -first)
        paths, layers = frontier.copy(), []
        while (frontier := (adjacency @ frontier) * (paths == 0)).any():
            paths += frontier
            layers.append(frontier > 0)
        dependency, divisor = np.zeros_like(paths), np.maximum(paths, 1)
        for outer, inner in pairwise(reversed(layers)):
            dependency += inner * paths * (adjacency @ (outer * (1 + dependency) / divisor))
        total += dependency.sum(axis=1)
    return dict(zip(places, total.tolist(), strict=True))


class Candidacy(EpochPart, stable_id="Candidate"):
    """A device's part in appointment. Each epoch, it must `tell` the `leader` a `Score`; `roles_known` follows.

    An appointed UE becomes an important user until an epoch passes it over. Other roles stay as they are.
    """

    _node: Member
    _holder = Member
    _hooks: ClassVar[tuple[str, ...]] = ("roles_known",)

    def start(self) -> None:
        """Begin as not appointed, in the role that the scenario gave this device."""
        self.appointed = False
        """Whether the latest appointment named this device. It lasts into the next epoch."""
        super().start()
        self._own_role = cast(str, self._node.durable.setdefault("appointment.role", self.role))
        self._take_role("ue")

    def reset(self) -> None:
        """Forget the last epoch's important users."""
        super().reset()
        self.important: tuple[int, ...] | None = None
        """This epoch's important users, best first, once they are known."""

    def roles_known(self) -> None:
        """Override it to act on `appointed` and `important`."""

    @on(Appoint)
    def _take_appointment(self, appoint: Appoint, _: int) -> None:
        self.important, self.appointed = appoint.important, self.id in appoint.important
        self._take_role("important_user" if self.appointed else "ue")
        self.roles_known()

    def _take_role(self, role: Literal["ue", "important_user"]) -> None:
        if self._own_role == "ue":
            self.become(role)


class Appointment(EpochPart, stable_id="Appointer"):
    """A leader's part: it awaits each member's `Score`, appoints whom `choose` returns, and calls `roles_known`.

    Each choice is recorded as `appointed`.
    """

    _node: Leader
    _holder = Leader
    _hooks = ("choose", "roles_known")

    def start(self) -> None:
        """Begin with nobody in office."""
        self._in_office: dict[int, float] = {}
        """When each important user was last there to be appointed."""
        self._places = 0
        """The most that one epoch has chosen."""
        super().start()

    def reset(self) -> None:
        """Forget the last epoch's scores and important users."""
        super().reset()
        self.scores: dict[int, Score] = {}
        self.important: tuple[int, ...] | None = None

    def choose(self, eligible: Mapping[int, Score]) -> Sequence[int]:
        """Return the important users, best first. See `highest`, `at_random` and `reported_betweenness`.

        `eligible` is in id order. `scores` also holds those who are not eligible. Unless a scheme defines it, it
        raises `NotImplementedError`.
        """
        raise NotImplementedError(f"{type(self._node).__name__} must define choose(self, eligible)")

    def roles_known(self) -> None:
        """Override it to carry on from the appointment. By default the epoch ends there."""
        self._node.finish_epoch()

    def at_random(self, devices: Iterable[int], count: int) -> list[int]:
        """Return up to `count` of the devices, drawn uniformly. A device keeps its lot from epoch to epoch."""
        return highest({device: self._node.keyed_random("lot", device).random() for device in devices}, count)

    def awaited(self) -> Iterable[int]:
        """Return the agents that are awaited, including the members that have sent no score."""
        return [*super().awaited(), *(device for device in self._node.members if device not in self.scores)]

    def lost(self, agent: int) -> None:
        """Give up on an agent, and appoint if all the other scores have come."""
        super().lost(agent)
        self._appoint()

    @on(Score)
    def _take_score(self, score: Score, device: int) -> None:
        self.scores[device] = score
        self._appoint()

    def _keeping_office(self, chosen: Sequence[int]) -> tuple[int, ...]:
        """Return the chosen. After `keep_after` they only fill the places of those who were away for a `window`."""
        params, node = self.params, self._node
        if not isinstance(params, RefillParams) or params.keep_after is None:
            return tuple(chosen)
        self._places = max(self._places, len(chosen))
        present = [device for device in self._in_office if device in self.scores and device not in node.gone]
        away = {device: seen for device, seen in self._in_office.items() if device not in present}
        # Those who are away still hold their files, so an epoch at night does not empty the offices.
        absent = highest({d: seen for d, seen in away.items() if self.now - seen <= node.params.window}, self._places)
        if self.now >= params.keep_after:
            vacant = max(0, len(chosen) - len(present) - len(absent))
            chosen = [*present, *[device for device in chosen if device not in present][:vacant]]
        self._in_office = dict.fromkeys(chosen, self.now)
        self._in_office |= {device: away[device] for device in absent[: self._places - len(chosen)]}
        return tuple(chosen)

    def _appoint(self) -> None:
        if self.important is None and self._node.heard_from_all(self.scores):
            self.scores = dict(sorted(self.scores.items()))
            eligible = {d: score for d, score in self.scores.items() if score.eligible and d not in self._node.gone}
            self.important = self._keeping_office(self.choose(eligible))
            for rank, device in enumerate(self.important):
                self.record("appointed", epoch=self._node.epoch, device=device, rank=rank)
            self._node.tell(self._node.members, Appoint(self.important))
            self.roles_known()


class Candidate(Candidacy, Member, stable_id="Candidate"):
    """A `Member` with the methods of a `Candidacy`, for a scheme that would rather inherit them."""


class Appointer(Appointment, Leader, stable_id="Appointer"):
    """A `Leader` with the methods of an `Appointment`, for a scheme that would rather inherit them."""
