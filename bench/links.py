"""Random waypoint with 10,000 nodes for 600 s, links only, in d2demu and in The ONE, by CPU time of the whole command.

Set THE_ONE to the folder of a compiled copy of The ONE. The two draw different paths, so their link-ups need only
agree within 5%. In d2demu both ends of each link are told of it, and each such input enters the digest.
"""

import math

from jobs import RANGE_M, emulate, walkers
from the_one import ABSENT, HOME, contrast, run_the_one

NODES, DURATION_S, PER_KM2 = 10_000, 600, 1000


def settings(side_m: int) -> dict[str, object]:
    return {
        "Scenario.updateInterval": 1,
        "Scenario.endTime": DURATION_S,
        "Scenario.nrofHostGroups": 1,
        "radio.transmitRange": RANGE_M,
        "Group.groupID": "n",
        "Group.nrofHosts": NODES,
        "Group.movementModel": "RandomWaypoint",
        "Group.speed": "0.5, 1.5",
        "Group.waitTime": "0, 0",
        "MovementModel.worldSize": f"{side_m}, {side_m}",
        "MovementModel.warmup": 0,
        "Optimization.cellSizeMult": 1,
    }


def main() -> None:
    print(f"Random waypoint, {NODES:,} nodes, {DURATION_S} s, links only")
    if HOME is None:
        print(ABSENT)
        return
    degree = PER_KM2 * math.pi * (RANGE_M / 1000) ** 2
    scenario = walkers(NODES, degree, DURATION_S)
    scenario["radio"]["discovery"] = "link"
    theirs = run_the_one(HOME, settings(scenario["world"]["area"][0]))
    cost, summary = emulate(scenario, "--workers", 0)
    contrast(cost, summary["links"]["up"] - round(NODES * degree / 2), *theirs, tolerance=0.05)


if __name__ == "__main__":
    main()
