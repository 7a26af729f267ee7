"""What the Wi-Fi channel costs: `campus` on it and on the ideal channel, and ten times the devices at one density."""

import math
from time import process_time
from typing import Any

from d2demu.runs import run

REPEATS, GROWN_S = 3, 20


def cpu_s(overrides: dict[str, Any]) -> float:
    """Return the CPU time of a run of `campus` in this process, which leaves out Python's imports."""
    began = process_time()
    run("campus", overrides=overrides, workers=0)
    return process_time() - began


def grown(devices: int) -> dict[str, Any]:
    """Return the overrides that give `campus` this many devices at its own density, on Wi-Fi."""
    factor = devices / 226
    counts = {"phones": 200, "volunteers": 20, "kiosks": 6, "cells": 2}
    overrides = {f"groups.{name}.count": round(count * factor) for name, count in counts.items()}
    area = [400 * math.sqrt(factor), 300 * math.sqrt(factor)]
    return overrides | {"world.area": area, "duration": GROWN_S, "radio.channel": "wifi"}


def compare(what: str, first: dict[str, Any], second: dict[str, Any]) -> None:
    base_s, other_s = map(min, zip(*((cpu_s(first), cpu_s(second)) for _ in range(REPEATS)), strict=True))
    print(f"  {what}: {base_s:.2f} and {other_s:.2f} CPU s, {other_s / base_s:.1f}x", flush=True)


def main() -> None:
    print(f"The Wi-Fi channel, the best of {REPEATS} runs each")
    compare("campus on disc and on wifi", {}, {"radio.channel": "wifi"})
    compare(f"{GROWN_S} s of 1,000 and of 10,000 devices", grown(1_000), grown(10_000))


if __name__ == "__main__":
    main()
