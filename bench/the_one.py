"""Running The ONE (Keränen, Ott and Kärkkäinen, "The ONE Simulator for DTN Protocol Evaluation") on links alone.

Set THE_ONE to the folder of a compiled copy of it.
"""

import math
import os
import tempfile
from pathlib import Path

from jobs import Cost, measure

HOME = Path(os.environ["THE_ONE"]).resolve() if os.environ.get("THE_ONE") else None
ABSENT = "  left out: set THE_ONE to the folder of a compiled copy of The ONE"
_COMMON = {
    "Scenario.name": "links",
    "Scenario.simulateConnections": "true",
    "radio.type": "SimpleBroadcastInterface",
    "radio.transmitSpeed": "2500k",
    "Group.router": "PassiveRouter",
    "Group.nrofInterfaces": 1,
    "Group.interface1": "radio",
    "MovementModel.rngSeed": 1,
    "Events.nrof": 0,
    "Report.nrofReports": 1,
    "Report.reportDir": "reports",
    "Report.report1": "TotalEncountersReport",
}


def run_the_one(home: Path, settings: dict[str, object]) -> tuple[float, int]:
    """Return its CPU seconds, and its link-ups after the first tick, from the report that costs it least."""
    classes = os.pathsep.join(map(str, (home / "target", home, *home.glob("lib/*.jar"))))
    with tempfile.TemporaryDirectory() as folder:
        # It always reads the defaults of its working folder, which are these.
        lines = (f"{key} = {value}\n" for key, value in (_COMMON | settings).items())
        Path(folder, "default_settings.txt").write_text("".join(lines))
        cost = measure(["java", "-cp", classes, "core.DTNSim", "-b", 1], cwd=Path(folder))
        rows = Path(folder, "reports", "links_TotalEncountersReport.txt").read_text().splitlines()
    return cost.cpu_s, sum(math.prod(map(int, row.split())) for row in rows) // 2


def contrast(cost: Cost, ups: int, their_s: float, their_ups: int, tolerance: float) -> None:
    """Print the ratio of CPU times, or exit if the numbers of link-ups differ by more than this share."""
    if abs(ups / their_ups - 1) > tolerance:
        raise SystemExit(f"the two sides did different work: {ups:,} link-ups in d2demu, {their_ups:,} in The ONE")
    print(f"  d2demu {cost.cpu_s:.1f} CPU s for {ups:,} link-ups, The ONE {their_s:.1f} for {their_ups:,}", end="")
    print(f": {their_s / cost.cpu_s:.2f}x")
