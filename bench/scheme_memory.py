"""Each scheme's peak memory at several sizes, in one connected crowd of the same density."""

import math
import sys
from typing import Any

from jobs import RANGE_M, emulate

ONE_EPOCH = {"relearn_every": "1h"}
SCHEMES: dict[str, tuple[dict[str, object], str]] = {
    "lru": ({}, "Advert"),
    "complement": ({}, "News"),
    "partition": ({"slot": 2, "load": "often", "epoch_slots": 2}, "Profile"),
    "ccsb": ({"slot": 2}, "Register"),
    "dgpa": (ONE_EPOCH, "Appoint"),
    "ufc": (ONE_EPOCH, "Appoint"),
    "shapley": (ONE_EPOCH, "Seed"),
}
"""Each scheme's parameters, and a kind of message which shows that it got to its work."""
COUNTS = (300, 3000)
SHAPLEY_COUNTS = (300, 600, 900)
"""3,000 would take minutes, and well over a gigabyte."""
NEIGHBOURS = 10


def crowd(scheme: str, count: int) -> dict[str, Any]:
    """Return 5 s of standing phones in three communities under one base station, with at least one epoch or slot."""
    side_m = round(math.sqrt(count * math.pi * RANGE_M**2 / NEIGHBOURS))
    phones = {"count": count, "cache": 3, "request_every": 10}
    cell = {"role": "base_station", "cache": 10}
    (cell if scheme == "ccsb" else phones)["protocols"] = [scheme]
    return {
        "duration": 5,
        "world": {"area": [side_m, side_m]},
        "radio": {"discovery": "link", "latency": "1ms"},
        "library": {"files": 100, "file_size": "10kB"},
        "social": {"communities": {"model": "random", "count": 3}},
        "groups": {"phones": phones, "cell": cell},
        "protocols": {scheme: SCHEMES[scheme][0]},
    }


def main(schemes: list[str]) -> None:
    for scheme in schemes:
        for count in SHAPLEY_COUNTS if scheme == "shapley" else COUNTS:
            cost, summary = emulate(crowd(scheme, count), "--workers", 0)
            if (kind := SCHEMES[scheme][1]) not in summary["control"]:
                raise SystemExit(f"{scheme} sent no {kind} among {count:,} devices, so the run was too short for it.")
            print(
                f"{scheme}, {count:,} devices: {cost.peak_bytes / 1e6:,.0f} MB, {cost.cpu_s:.0f} CPU s, "
                f"{summary['messages']['sent']:,} messages",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(SCHEMES))
