"""Two runs that are mostly beacons, today and in release 1, by CPU time of the whole command.

Release 1 is taken from this checkout's history, and runs on the same Python and libraries. Both must give one digest.
The contact trace is the high-school one, in the folder that D2DEMU_DATA names.
"""

import compileall
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from jobs import emulate, phones

RELEASE_1 = "3465b26"
TRACE = Path(os.environ.get("D2DEMU_DATA", ""), "contacts/HighSchool2013_proximity_net.csv.gz").resolve()


def unpack_release(folder: Path) -> None:
    """Put release 1 into a folder from which Python can import it."""
    folders = ("agents", "broker", "runs", "world")
    archive = ("git", "archive", "--prefix=d2demu/", RELEASE_1, *folders)
    packed = subprocess.run(archive, cwd=Path(__file__).parent.parent, capture_output=True, check=True).stdout
    subprocess.run(("tar", "-x"), cwd=folder, input=packed, check=True)
    compileall.compile_dir(folder, quiet=1)  # As `make setup` does for today's code.


def contrast(title: str, release: Path, scenario: dict[str, Any] | str, *options: object) -> None:
    (old, before), (new, now) = (emulate(scenario, "--workers", 0, *options, source=s) for s in (release, None))
    if before["digest"] != now["digest"]:
        raise SystemExit(f"{title}: release 1 and today's code gave different digests")
    print(f"{title}, {now['messages']['delivered']:,} deliveries")
    print(f"  today {new.cpu_s:.1f} CPU s, release 1 {old.cpu_s:.1f}: {old.cpu_s / new.cpu_s:.2f}x", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(release := Path(folder))
        contrast("1,500 phones with 20 neighbours, beacons and requests, 600 s", release, phones(1500, 20, 600))
        if not TRACE.exists():
            print("A whole contact trace is left out: set D2DEMU_DATA to the folder of the public traces")
            return
        beacons = ("--set", "radio.discovery=beacons", "--set", "radio.beacon_every=20s")
        contrast("A whole contact trace with beacons", release, "replay", "--set", f"world.contacts={TRACE}", *beacons)


if __name__ == "__main__":
    main()
