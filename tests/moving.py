"""Random small scenarios in which every way of moving meets every reader of positions."""

import random

import numpy as np

from d2demu.agents import Protocol
from d2demu.world.movement import Legs, Mobility, travel
from d2demu.world.radio import Channel, Propagation


class Looks(Protocol):
    """Now and then records all that it can learn of its place. Agents 0 and 1 may also move themselves."""

    moves = False

    def start(self):
        self.after(self.random.uniform(0, 20), self.look)

    def look(self):
        rates = [self.link_rate(other) for other in (*self.peers, self.station) if other is not None]
        self.record("look", seen=repr((self.position, rates, sorted(self.facts.items()))))
        if self.moves and self.id < 2 and self.random.random() < 0.7:
            self.move_to(self.random.uniform(0, 120), self.random.uniform(0, 120), self.random.choice([None, 3, 20]))
        # Some orders take effect exactly at a tick.
        self.after(self.random.choice([self.random.uniform(0, 20), int(self.now) + 6.99 - self.now]), self.look)

    def stop(self):
        self.record("stop", seen=repr(self.position))


class LooksAndMoves(Looks):
    moves = True


class Darting(Mobility):
    def start(self, crowd, origin):
        return Darts(origin, crowd.key("darts"))


class Darts(Legs):
    def next_leg(self, rows, here):
        return travel(here, 120 * np.column_stack((self.draw(rows, 0), self.draw(rows, 1))), 4)

    def facts(self, index, time_s):
        return {"leg": int(self.number[index])}


class SlowerWhenFar(Propagation):
    def rates_bps(self, senders, receivers, is_station, positions, time_us):
        return 2e7 / (1 + np.linalg.norm(positions[senders] - positions[receivers], axis=1))


class Blinking(Propagation):
    def linked(self, a, b, distance_m, time_us):
        return super().linked(a, b, distance_m, time_us) & (time_us % 7_000_000 < 5_000_000)


class Own(Channel):
    blinks: bool = False

    def start(self, seed, basics):
        return (Blinking if self.blinks else SlowerWhenFar)(basics)


def write_inputs(folder):
    """Write a map, and two movement traces of four nodes that end at 40 s. In the second, nodes come and go."""
    lines = [f"LINESTRING ({k} 0, {k} 40, {k} 80, {k} 120)\n" for k in (0, 40, 80, 120)]
    lines += [f"LINESTRING (0 {k}, 40 {k}, 80 {k}, 120 {k})\n" for k in (0, 40, 80, 120)]
    (folder / "map.wkt").write_text("".join(lines))
    place = random.Random(1).uniform
    rows = [f"{time},{node},{place(0, 120)},{place(0, 120)}\n" for time in (0, 7.3, 21, 40) for node in range(4)]
    (folder / "walk.csv").write_text("time,id,x,y\n" + "".join(rows))
    steps = []
    for time in range(0, 41, 4):
        nodes = (node for node in range(4) if 4 * node <= time <= 22 + 6 * node)
        cars = "".join(f'<vehicle id="v{node}" x="{place(0, 120)}" y="{place(0, 120)}"/>' for node in nodes)
        steps.append(f'<timestep time="{time}">{cars}</timestep>\n')
    (folder / "cars.xml").write_text(f"<fcd-export>\n{''.join(steps)}</fcd-export>\n")


def mobilities(folder):
    streets, stops = {"file": str(folder / "map.wkt"), "speed": [2, 12]}, [[10, 10], [100, 30], [50, 110]]
    tour = {"model": "itinerary", "points": stops, "routes": [[0, 2], [1, 0]], "slot": 9, "radius": 9}
    return [
        {"model": "waypoint", "speed": [1, 9], "pause": [0, 5], "warm_up": 30},
        {"model": "streets", **streets, "pause": [0, 5]},
        {"model": "trace", "file": str(folder / "walk.csv")},
        {"model": "trace", "file": str(folder / "cars.xml")},
        {"model": "walk", "speed": [1, 9], "step": 3},
        {"model": "gauss_markov", "speed": 5, "step": 0.07},
        {"model": "group", "size": 3, "wander": 1, "leader": {"model": "waypoint", "speed": 5}},
        {"model": "group", "size": 2, "radius": 0, "leader": tour | {"repeat": False, "speed": 9}},
        {"model": "route", **streets, "stops": {"model": "points", "at": stops}, "pause": 1},
        {"model": "working_day", **streets, "leave_home": [0, 9], "work": 15, "evening": 5, "office_size": 9},
        {"model": "cells", "points": stops, "slot": 7, "radius": 20},
        tour | {"speed": 9},
        {"model": "flocks", "slot": 15, "radius": 20, "types": 2},
        {"model": "static"},
        {"model": f"{__file__}:Darting"},
    ]


def scenario(seed, folder):
    """Return a scenario. Fifteen seeds in a row try each model of movement."""
    pick, models = random.Random(seed).choice, mobilities(folder)
    churn = {"model": "churn", "on": 25, "off": 5}

    def group(mobility, **keys):
        return ({} if mobility["model"] == "trace" else {"count": 4}) | {"mobility": mobility, **keys}

    own = models[seed % len(models)]
    phones = {"cache": 3, "request_every": 25, "protocols": ["lru", f"{__file__}:{pick(['Looks', 'LooksAndMoves'])}"]}
    groups = {
        "first": group(own, **phones, presence=pick([None, None, churn])),
        "second": group(pick([*models[:4], *[{"model": "static"}] * 3]), **phones, range=pick([None, 18])),
    }
    if own["model"] == "flocks":
        groups["cells"] = {"role": "base_station", "count": 3, "range": 50}
    elif stations := pick([None, {"count": 1}, {"count": 3}, {"count": 3}, group(models[0]), group(models[3])]):
        keys = {"role": "base_station", "placement": "uniform", "range": pick([None, 45])}
        groups["cells"] = stations | keys | {"presence": pick([None, churn])}
    channels = [
        *["disc"] * 4,
        {"model": "shannon", "interference": pick(["none", "shared"])},
        {"model": "shannon", "fading": "rayleigh", "coherence": "2s"},
        {"model": "shannon", "fading": "rayleigh", "coherence": "2s", "least_rate": "150Mbit/s"},
        {"model": f"{__file__}:Own", "blinks": pick([False, False, True])},
        "wifi",
    ]
    faults = [
        {"kind": "crash", "agents": [1], "start": 11.03, "end": 17},
        {"kind": "partition", "agents": [0, 2, 5], "start": 20, "end": 33.33},
    ]
    return {
        "seed": seed,
        "duration": pick([50, 50.05]),
        "world": {"area": [120, 120], "tick": pick([0.1, 0.25, 0.3]), "wrap": pick([False, False, True])},
        "radio": {
            "range": 30,
            "channel": pick(channels),
            "discovery": pick(["link", "link", "beacons"]),
            "beacon_every": 5,
            "hysteresis": pick([0, 8]),
            "cell_capacity": pick([None, None, "10Mbit/s"]),
        },
        "library": {"files": 5, "file_size": pick(["3MB", "20MB"])},
        "groups": groups,
        "faults": pick([[], [], faults]),
    }
