"""Run the benchmarks, each in a fresh process: those named, or all but `frames`, which sizes a cluster."""

import subprocess
import sys
from pathlib import Path

SPEED = (
    "query_reply",
    "links",
    "beacons",
    "core",
    "streets",
    "workers",
    "scale",
    "memory",
    "pieces",
    "interference",
    "searching",
    "scheme_memory",
    "wifi",
    "complement",
)
TOOLS = ("recording", "viewing", "trials", "outside", "checkpoints", "reading", "round_cost", "learning")
ESTIMATES = ("effort", "sharing")

if __name__ == "__main__":
    here = Path(__file__).parent
    for name in sys.argv[1:] or (*SPEED, *TOOLS, *ESTIMATES):
        subprocess.run([sys.executable, here / f"{name}.py"], check=True)
