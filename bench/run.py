"""Run the benchmarks, each in a fresh process: all of them, or those named."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    here = Path(__file__).parent
    for name in sys.argv[1:] or ("query_reply", "memory", "reading", "round_cost", "trials"):
        subprocess.run([sys.executable, here / f"{name}.py"], check=True)
