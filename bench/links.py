"""Random waypoint with 10,000 nodes for 600 s, links only, in d2demu and in The ONE, by CPU time of the whole command.

Set THE_ONE to the folder of a compiled copy of The ONE (Keränen, Ott and Kärkkäinen, "The ONE Simulator for DTN
Protocol Evaluation"). The two draw different paths, so their link-ups need only agree within 5%.
In d2demu both ends of each link are told of it, and each such input enters the digest.
"""

import math
import os
import tempfile
from pathlib import Path

from jobs import RANGE_M, emulate, measure, walkers

NODES, DURATION_S, PER_KM2 = 10_000, 600, 1000


def run_the_one(home: Path, side_m: int) -> tuple[float, int]:
    """Return its CPU seconds, and its link-ups after the first tick, from the report that costs it least."""
    settings = {
        "Scenario.name": "links",
        "Scenario.simulateConnections": "true",
        "Scenario.updateInterval": 1,
        "Scenario.endTime": DURATION_S,
        "Scenario.nrofHostGroups": 1,
        "radio.type": "SimpleBroadcastInterface",
        "radio.transmitSpeed": "2500k",
        "radio.transmitRange": RANGE_M,
        "Group.groupID": "n",
        "Group.nrofHosts": NODES,
        "Group.movementModel": "RandomWaypoint",
        "Group.router": "PassiveRouter",
        "Group.nrofInterfaces": 1,
        "Group.interface1": "radio",
        "Group.speed": "0.5, 1.5",
        "Group.waitTime": "0, 0",
        "MovementModel.rngSeed": 1,
        "MovementModel.worldSize": f"{side_m}, {side_m}",
        "MovementModel.warmup": 0,
        "Events.nrof": 0,
        "Report.nrofReports": 1,
        "Report.reportDir": "reports",
        "Report.report1": "TotalEncountersReport",
        "Optimization.cellSizeMult": 1,
    }
    classes = os.pathsep.join(map(str, (home / "target", home, *home.glob("lib/*.jar"))))
    with tempfile.TemporaryDirectory() as folder:
        # It always reads the defaults of its working folder, which are these.
        lines = (f"{key} = {value}\n" for key, value in settings.items())
        Path(folder, "default_settings.txt").write_text("".join(lines))
        cost = measure(["java", "-cp", classes, "core.DTNSim", "-b", 1], cwd=Path(folder))
        rows = Path(folder, "reports", "links_TotalEncountersReport.txt").read_text().splitlines()
    return cost.cpu_s, sum(math.prod(map(int, row.split())) for row in rows) // 2


def main() -> None:
    print(f"Random waypoint, {NODES:,} nodes, {DURATION_S} s, links only")
    if not os.environ.get("THE_ONE"):
        print("  left out: set THE_ONE to the folder of a compiled copy of The ONE")
        return
    degree = PER_KM2 * math.pi * (RANGE_M / 1000) ** 2
    scenario = walkers(NODES, degree, DURATION_S)
    scenario["radio"]["discovery"] = "link"
    their_s, their_ups = run_the_one(Path(os.environ["THE_ONE"]).resolve(), scenario["world"]["area"][0])
    cost, summary = emulate(scenario, "--workers", 0)
    ups = summary["links"]["up"] - round(NODES * degree / 2)
    if abs(ups / their_ups - 1) > 0.05:
        raise SystemExit(f"the two sides did different work: {ups:,} link-ups in d2demu, {their_ups:,} in The ONE")
    print(f"  d2demu {cost.cpu_s:.1f} CPU s for {ups:,} link-ups, The ONE {their_s:.1f} for {their_ups:,}", end="")
    print(f": {their_s / cost.cpu_s:.2f}x")


if __name__ == "__main__":
    main()
