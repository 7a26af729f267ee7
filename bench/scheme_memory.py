"""Each scheme's peak memory at 300 and 3,000 devices, in one connected crowd of the same density."""

import math
import sys
from typing import Any

from jobs import RANGE_M, emulate

WITH_EPOCHS = ("ufc", "dgpa", "shapley")
SCHEMES = ("lru", "complement", "partition", "ccsb", *WITH_EPOCHS)
COUNTS = (300, 3000)
NEIGHBOURS = 10


def crowd(scheme: str, count: int) -> dict[str, Any]:
    """Return 5 s of standing phones in three communities under one base station, with one epoch if there are any."""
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
        "protocols": {scheme: {"relearn_every": "1h"}} if scheme in WITH_EPOCHS else {},
    }


def main(schemes: list[str]) -> None:
    for scheme in schemes:
        for count in COUNTS:
            cost, summary = emulate(crowd(scheme, count), "--workers", 0)
            print(
                f"{scheme}, {count:,} devices: {cost.peak_bytes / 1e6:,.0f} MB, {cost.cpu_s:.0f} CPU s, "
                f"{summary['messages']['sent']:,} messages",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(SCHEMES))
