"""80 walkers and 40 cars on a street grid at ticks of 0.1 s, links only, in d2demu and in The ONE, by CPU time of the
whole command.

Set THE_ONE to the folder of a compiled copy of The ONE, and D2DEMU_DATA to the folder of the public traces, which has
The ONE's Manhattan map. The two draw different trips, and The ONE's link-ups vary by 10% over five seeds, so the two
counts need only agree within 10%.
"""

import os
from pathlib import Path

from jobs import emulate
from the_one import ABSENT, HOME, contrast, run_the_one
from town import street_grid

ROADS = Path(os.environ.get("D2DEMU_DATA", ""), "movement/manhattan_roads.wkt").resolve()


def settings(scenario: dict) -> dict[str, object]:
    """Return The ONE's settings for the same job."""

    def listed(numbers: list[float]) -> str:
        return ", ".join(map(str, numbers))

    table: dict[str, object] = {
        "Scenario.updateInterval": scenario["world"]["tick"],
        "Scenario.endTime": scenario["duration"],
        "Scenario.nrofHostGroups": len(scenario["groups"]),
        "radio.transmitRange": scenario["radio"]["range"],
        "Group.movementModel": "ShortestPathMapBasedMovement",
        "MapBasedMovement.nrofMapFiles": 1,
        "MapBasedMovement.mapFile1": ROADS.as_posix(),
        "MovementModel.worldSize": listed(scenario["world"]["area"]),
        "MovementModel.warmup": scenario["groups"]["cars"]["mobility"]["warm_up"],
        "Optimization.cellSizeMult": 5,
    }
    for number, (name, group) in enumerate(scenario["groups"].items(), 1):
        own = {"speed": listed(group["mobility"]["speed"]), "waitTime": listed(group["mobility"]["pause"])}
        own |= {"groupID": name, "nrofHosts": group["count"]}
        table |= {f"Group{number}.{key}": value for key, value in own.items()}
    return table


def main() -> None:
    print("120 nodes on streets, 10,000 s in ticks of 0.1 s, links only")
    if HOME is None or not ROADS.exists():
        print(ABSENT if HOME is None else "  left out: set D2DEMU_DATA to the folder of the public traces")
        return
    scenario = street_grid(ROADS)
    theirs = run_the_one(HOME, settings(scenario))
    cost, summary = emulate(scenario, "--workers", 0)
    contrast(cost, summary["links"]["up"], *theirs, tolerance=0.1)


if __name__ == "__main__":
    main()
