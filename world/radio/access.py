"""What becomes of a message on a Wi-Fi channel: how long it waits and is on the air, and who loses it to a collision.

A message meets the mean load around it, and not the other messages of its instant. So beacons, which all go out at one
instant, fare as if their phases were spread. One collision hits many receivers, so the copies share their draws.

A *hazard* is the mean number of frames that would each destroy a copy. The copy survives with the chance exp(-hazard).
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, filterfalse
from typing import Any, Final, TypeAlias

import numpy as np

from d2demu.world import hashing, ids
from d2demu.world.air import Broadcast, Fate, Transmission
from d2demu.world.arithmetic import add_up
from d2demu.world.radio import dcf
from d2demu.world.radio.contention import drowning_ratio, message_attempts, sensed_share
from d2demu.world.radio.flows import Flows
from d2demu.world.radio.load import FULL, STEP_US, MessageLoad
from d2demu.world.radio.sensing import Sensing, Totals
from d2demu.world.streams import derive

_LONGEST_GAP_US: Final = 10_000_000
"""A message is spread over the time since its sender's last one of that kind, if that is no longer than this."""
_LIGHT: Final = FULL // 2
_NEGLIGIBLE: Final = 0.02
_BACK_OFF_SLOTS: Final[list[float]] = ((dcf.WINDOWS - 1) / 2).tolist()

_Threat: TypeAlias = tuple[int, float, float]
"""A transfer's sender, its hazard to a receiver that hears it, and its hazard to one that it drowns."""


class _Frames:
    """A message, cut into equal frames."""

    def __init__(self, size: int, rate_bps: float, broadcast: bool) -> None:
        self.number = -(-size // dcf.PAYLOAD_BYTES)
        payload, rate_bps = -(-size // self.number), min(rate_bps, dcf.BASIC_RATE_BPS) if broadcast else rate_bps
        self.on_air_us = dcf.frame_us(payload, rate_bps)
        self.hold_us = self.on_air_us + dcf.DIFS_US if broadcast else dcf.exchange_us(payload, rate_bps)
        """How long each keeps others off the medium."""
        self.drowning = drowning_ratio(max(dcf.least_sinr_db(rate_bps), dcf.PREAMBLE_SINR_DB))


_frames = lru_cache(maxsize=4096)(_Frames)


def airtime_us(size: int, rate_bps: float, broadcast: bool) -> int:
    """Return how long a message holds the medium, if none of its frames is repeated."""
    frames = _frames(size, rate_bps, broadcast)
    return frames.number * frames.hold_us


class Access:
    """Decides the D2D messages of one worker's agents."""

    def __init__(
        self,
        seed: int,
        sensing: Sensing,
        flows: Flows,
        load: MessageLoad,
        rate_bps: float,
        latency_us: int,
        beacon_us: int | None,
        uses: list[tuple[int, int, int]],
    ) -> None:
        self._free_us: tuple[dict[int, int], dict[int, int]] = ({}, {})
        """When each sender is done with its messages of one frame, and with its longer ones, which go in between."""
        self._last_us: dict[int, dict[str, int]] = {}
        """When each sender last sent each kind."""
        self._key = derive(seed, "collisions")
        self._sensing, self._flows, self._load = sensing, flows, load
        self._rate_bps, self._latency_us, self._beacon_us, self._uses = rate_bps, latency_us, beacon_us, uses
        self._sensed: Totals = ()
        self._sensed_us = -1
        self._transfer = _frames(dcf.PAYLOAD_BYTES, rate_bps, False)

    def by_sender(self) -> list[dict[int, Any]]:
        """Return the tables in which it remembers each sender's own messages."""
        return [*self._free_us, self._last_us]

    def send(self, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the copies that are dropped as "busy" or by "collision", and those that arrive. Note the airtime."""
        message_id, _, receivers, size, kind = transmission
        sender, broadcast = ids.agent_of(message_id), type(receivers) is Broadcast
        frames = _frames(size, self._rate_bps, broadcast)
        several = frames.number > 1
        free_us = self._free_us[several]
        start_us = max(now_us, free_us.get(sender, 0))
        if start_us > now_us and not several and start_us - now_us > dcf.LIFETIME_US:
            return (("busy", 0, receivers),)
        threats, of_transfers = self._transfers_near(sender, frames) if self._flows.transfers else ([], 0.0)
        draw = self._draw(message_id, 0)
        # With retries or several frames, any draw can end in a collision. Then only a negligible load is passed over.
        least_draw = min(draw, _NEGLIGIBLE) if several or (threats and not broadcast) else draw
        hazards: list[float] = []
        of_messages = 0.0
        if receivers and self._may_collide(now_us, sender, receivers, least_draw / frames.number):
            hazards, of_messages = self._messages_near(now_us, sender, receivers, frames, of_transfers)
        tries, slots = 1.0, _BACK_OFF_SLOTS[0]
        lost: set[int] = set()
        if broadcast and (hazards or threats):
            lost = self._overlapped(message_id, receivers, frames, threats)
            if hazards:
                least = -math.log1p(-draw) / frames.number
                lost.update(compress(receivers, [least < hazard for hazard in hazards]))
        elif receivers and (hazards or threats):
            hazard = add_up(hazards) + add_up(
                [self._hazard(threat, sender, receivers[0], frames) for threat in threats]
            )
            tries, slots, given_up = _retry(-math.expm1(-hazard), None if several else draw)
            if given_up:
                lost.update(receivers)
        slot_us: float = dcf.SLOT_US
        if attempts := of_transfers + of_messages:
            hold_us = (of_transfers * self._transfer.hold_us + of_messages * frames.hold_us) / attempts
            slot_us -= math.expm1(-attempts) * hold_us
        used_us = round(frames.number * tries * frames.hold_us)
        free_us[sender] = end_us = start_us + used_us + round(frames.number * slots * slot_us)
        span_us = max(end_us - now_us, self._gap_us(now_us, sender, kind, broadcast))
        self._uses.append((sender, used_us, -(-span_us // STEP_US)))
        arrival_us = max(end_us, now_us + self._latency_us)
        if not lost:
            return ((arrival_us, 0, receivers),)
        return ("collision", 0, tuple(sorted(lost))), (arrival_us, 0, tuple(filterfalse(lost.__contains__, receivers)))

    def _draw(self, message_id: int, source: int) -> float:
        return (hashing.of_pair(message_id, source, self._key) >> 11) * 2.0**-53

    def _gap_us(self, now_us: int, sender: int, kind: str, broadcast: bool) -> int:
        """Return the time that a message stands for: if it is one of a series, the next may come as much later."""
        if broadcast and self._beacon_us and kind == "Advert":
            return self._beacon_us
        last_us = self._last_us.setdefault(sender, {})
        gap_us, last_us[kind] = now_us - last_us.get(kind, now_us), now_us
        return gap_us if gap_us <= _LONGEST_GAP_US else 0

    def _transfers_near(self, sender: int, frames: _Frames) -> tuple[list[_Threat], float]:
        """Return the transfers that can hit a frame, and how many of their frames begin in its slot."""
        flows, transfer = self._flows, self._transfer
        threats, attempts = [], 0.0
        for key in sorted(self._sensing.marked_near(sender, self._sensing.furthest)):
            source, share = flows.transfers[key].sender, flows.shares[key]
            if self._sensing.apart(sender, source) > 1:
                on_air = share.airtime * transfer.on_air_us / transfer.hold_us
                later = share.airtime / (1 - on_air) * frames.on_air_us / transfer.hold_us
                under_way = -math.log1p(-on_air)
                threats.append((source, under_way, under_way + later))
            elif source != sender:
                threats.append((source, 0.0, share.attempts))
                attempts += share.attempts
        return threats, attempts

    def _hazard(self, threat: _Threat, sender: int, receiver: int, frames: _Frames) -> float:
        source, if_heard, if_drowned = threat
        if (across := self._sensing.apart(receiver, source)) > 1:
            return 0.0
        return if_drowned if across <= frames.drowning * self._sensing.apart(receiver, sender) else if_heard

    def _overlapped(
        self, message_id: int, receivers: tuple[int, ...], frames: _Frames, threats: list[_Threat]
    ) -> set[int]:
        """Return the receivers that lose a broadcast to transfers, with one draw for each of those."""
        sender = ids.agent_of(message_id)
        lost: set[int] = set()
        for threat in threats:
            least = -math.log1p(-self._draw(message_id, threat[0] + 1)) / frames.number
            if least < threat[2]:
                lost.update([r for r in receivers if r not in lost and least < self._hazard(threat, sender, r, frames)])
        return lost

    def _may_collide(self, now_us: int, sender: int, receivers: tuple[int, ...], draw: float) -> bool:
        """Return false, at little cost, if the load is too light for a message with this draw to meet another."""
        if now_us != self._sensed_us:
            self._sensed, self._sensed_us = self._load.sensed(now_us), now_us
        own, most = self._sensed[sender], 0
        for receiver in receivers:
            if (load := self._sensed[receiver]) > most:
                most = load
        return own > _LIGHT or draw * FULL < 2 * (own + most)

    def _messages_near(
        self, now_us: int, sender: int, receivers: tuple[int, ...], frames: _Frames, of_transfers: float
    ) -> tuple[list[float], float]:
        """Return each receiver's hazard from other messages, and how many of those begin in the frame's slot.

        Only their load is known, so they are taken to be as long as this one.
        """
        self._load.advance(now_us)
        others = self._sensing.around(sender)
        distances = self._sensing.distances((sender, *receivers), others)
        own = int(others.searchsorted(sender))
        loads = np.minimum(self._load.by_device.take(others) / FULL, 1)
        near = loads * sensed_share(distances[0], loads)
        under_way = (loads - near) * (frames.on_air_us / frames.hold_us)
        load, near[own] = float(near.sum()), 0
        rivals = int(np.count_nonzero(near))
        attempts = message_attempts(load, rivals, frames.hold_us, of_transfers) if rivals else 0.0
        same_slot = near * (attempts / near.sum() if rivals else 0.0)
        across = distances[1:]
        drowns = across <= frames.drowning * across[:, own, None]
        return ((across <= 1) * (under_way + drowns * (same_slot + under_way))).sum(axis=1).tolist(), attempts


def _retry(failure: float, draw: float | None) -> tuple[float, float, bool]:
    """Return a frame's tries, its slots of back-off, and whether it is given up.

    Without a draw they are the means for a frame that is sent until it arrives, as those of a long message are.
    """
    reached = [failure**earlier for earlier in range(dcf.TRIES + 1)]
    if draw is not None:
        tries = sum(draw < chance for chance in reached)
        return min(tries, dcf.TRIES), sum(_BACK_OFF_SLOTS[:tries]), tries > dcf.TRIES
    arrives = max(1 - reached.pop(), 1e-3)
    slots = add_up(chance * back_off for chance, back_off in zip(reached, _BACK_OFF_SLOTS, strict=True))
    return add_up(reached) / arrives, slots / arrives, False
