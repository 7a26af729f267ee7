"""Peak memory of a run against that of one ten times as long, with every request written to disk."""

import os
import subprocess
import sys
import tempfile

SETTINGS = ("groups.phones.count=2000", "world.area=[1500,1500]", "groups.phones.request_every=10s")
SHORT_S = 30


def peak_mb(duration_s: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        changes = [part for setting in (*SETTINGS, f"duration={duration_s}") for part in ("--set", setting)]
        command = [sys.executable, "-m", "d2demu.runs.cli", "run", "campus", "--workers", "0", "--out", folder]
        process = subprocess.Popen([*command, *changes], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"the run of {duration_s} s failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    short, long = peak_mb(SHORT_S), peak_mb(10 * SHORT_S)
    print("Peak memory, 2,000 moving phones with beacons and requests")
    print(f"  {short:.0f} MB for {SHORT_S} s and {long:.0f} MB for {10 * SHORT_S} s: {long / short:.2f}x")


if __name__ == "__main__":
    main()
