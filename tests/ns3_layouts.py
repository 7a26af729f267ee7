"""Layouts that were measured in ns-3, and whole runs of the same layouts on the Wi-Fi channel.

docs/validation.md gives the method. In `ns3-wifi.json`, a case of `flows` has `pairs` of [sender x, y, receiver x, y]
and each pair's `mbps`. In a case of `broadcasts`, each of `points` sends `bytes` at a random moment of each `period`,
and `heard` of the `possible` copies within 25 m arrived.
"""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from d2demu.agents import Message, Params, Protocol
from d2demu.agents.messages import HEADER_BYTES, encode
from d2demu.runs import run

_FOLDER = Path(__file__).parent / "world" / "radio"
MEASURED = json.loads((_FOLDER / "ns3-wifi.json").read_text(encoding="utf-8"))
LATER = json.loads((_FOLDER / "ns3-wifi-later.json").read_text(encoding="utf-8"))
"""Measured after the model was fixed, by `python bench/ns3/measure.py 3`."""


class PushParams(Params):
    pairs: int = 0
    stagger: float = 0.0


class Push(Protocol):
    """Each of the first agents pushes file 0 to the agent `pairs` places on, once the adverts are over."""

    writes_cache = True
    params: PushParams

    def start(self):
        if self.id < self.params.pairs:
            self.cache.put(0)
            self.after(1 + self.id * self.params.stagger, self.push, self.id + self.params.pairs, 0)


class Padding(Message):
    filling: bytes


class TalkParams(Params):
    size: int = 200
    period: float = 0.1


class Talk(Protocol):
    """Broadcasts `size` bytes at a random moment of each period."""

    params: TalkParams

    def start(self):
        self.every(self.params.period, self.plan)
        self.plan()

    def plan(self):
        self.after(self.random.random() * self.params.period, self.broadcast, padding(self.params.size))


def padding(size):
    """Return a message of this many bytes on the air."""
    return Padding(bytes(2 * size - HEADER_BYTES - len(encode(Padding(bytes(size))))))


def standing(points, protocol, duration, radio=None, **params):
    """Return a scenario on Wi-Fi, without beacons, in which agents at these points run a protocol of this file."""
    points = np.asarray(points, dtype=float)
    group = {"count": len(points), "cache": 1, "placement": {"model": "points", "at": points.tolist()}}
    return {
        "duration": duration,
        "world": {"area": (points.max(axis=0) + 1).tolist()},
        "radio": {"range": 25, "discovery": "link", "channel": "wifi", **(radio or {})},
        "library": {"files": 1, "file_size": "10GB"},
        "groups": {"all": {**group, "protocols": [f"{__file__}:{protocol}"]}},
        "protocols": {protocol: params},
    }


def pushing(pairs, duration=3, radio=None, **params):
    """Return a scenario in which each pair's sender pushes a file that outlasts the run."""
    pairs = np.asarray(pairs)
    return standing([*pairs[:, :2], *pairs[:, 2:]], "Push", duration, radio, pairs=len(pairs), **params)


def goodputs_mbps(scenario):
    """Return the mean rate of each transfer of a run, by sender."""
    transfers = run(scenario, workers=0).transfers().sort_values("sender")
    return (8e-6 * transfers.delivered / (transfers.end - transfers.time)).to_numpy()


def share_heard(case, duration=3):
    """Return the share of the copies of a case of `broadcasts` that arrive."""
    scenario = standing(case["points"], "Talk", duration, size=case["bytes"], period=case["period"])
    messages = run(scenario, workers=0).summary["messages"]
    return messages["delivered"] / (messages["delivered"] + messages["dropped"])


def bianchi_mbps(count, tries=None):
    """Return the total goodput of saturated senders at 24 Mbit/s, by Bianchi's equations 7, 9 and 13.

    With a limit of 7 `tries`, equation 7 takes the form of Wu et al., "Performance of Reliable Transport Protocol over
    IEEE 802.11 Wireless LAN".
    """

    def attempts(p):
        if tries:
            return 2 / (1 + 16 * sum((2 * p) ** stage for stage in range(tries)) / sum(p**k for k in range(tries)))
        return 2 / (17 + 16 * p * sum((2 * p) ** stage for stage in range(6)))

    tau = brentq(lambda tau: tau - attempts(1 - (1 - tau) ** (count - 1)), 1e-6, 0.5)
    idle, success = (1 - tau) ** count, count * tau * (1 - tau) ** (count - 1)
    return success * 12000 / (9 * idle + 614 * (1 - idle))
