"""Discovery by beacons, against a protocol that keeps its own table of them."""

import pytest

from d2demu.agents import Advert, Protocol, on
from d2demu.runs import run


class Listener(Protocol):
    def start(self):
        self.heard = {}
        self.after(0.5, self.compare)

    @on(Advert)
    def hear(self, advert, peer):
        self.heard[peer] = self.now, advert

    def compare(self):
        oldest = int(self.now) - self.network.beacon_misses
        expected = {peer: advert for peer, (time, advert) in self.heard.items() if time >= oldest}
        found = {peer: self.advert(peer) for peer in self.peers}
        self.record("table", same=found == expected, peers=len(found), lost=len(self.heard) - len(found))
        self.after(1, self.compare)


# With 600 devices, an instant's beacons are sorted by receiver. On Wi-Fi they come in no order.
@pytest.mark.parametrize(("count", "misses", "channel"), [(25, 1, "disc"), (25, 3, "wifi"), (600, 2, "disc")])
def test_peers_are_those_whose_beacons_came_lately_with_their_last_adverts(count, misses, channel):
    phones = {"count": count, "cache": 2, "request_every": 5, "protocols": ["lru", Listener]}
    scenario = {
        "duration": 12,
        "world": {"area": [16 * count**0.5] * 2},
        "radio": {"loss": 0.4, "beacon_misses": misses, "channel": {"model": channel}},
        "groups": {
            "phones": phones | {"mobility": {"model": "waypoint", "speed": [2, 8]}},
            "cells": {"role": "base_station", "count": 1},
        },
    }
    tables = run(scenario, workers=0).records("table")
    assert tables.same.all()
    assert tables.peers.max() > 5
    assert tables.lost.max() > 5
