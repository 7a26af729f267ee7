"""Scenarios that several benchmarks share, and a way to time a command with all its children."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import tomli_w

RANGE_M = 25


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    """Of the process and of the children that it waited for."""
    peak_bytes: int
    """Of the largest of them."""
    output: str


def walkers(count: int, degree: float, duration_s: float, **keys: object) -> dict[str, Any]:
    """Return a scenario of pedestrians, in a square that gives each `degree` neighbours at the start."""
    side_m = round(math.sqrt(count * math.pi * RANGE_M**2 / degree))
    group = {"count": count, "mobility": {"model": "waypoint", "speed": [0.5, 1.5]}, **keys}
    world = {"area": [side_m, side_m]}
    return {"duration": duration_s, "world": world, "radio": {"range": RANGE_M}, "groups": {"phones": group}}


def phones(count: int, degree: float, duration_s: float) -> dict[str, Any]:
    """Return walkers with beacons, LRU caches and a request a minute, under one base station."""
    scenario = walkers(count, degree, duration_s, cache=10, request_every=60, protocols=["lru"])
    scenario["groups"]["cells"] = {"role": "base_station", "count": 1}
    return scenario


def measure(command: Sequence[object], cwd: Path | None = None) -> Cost:
    """Run a command to its end, and return what it cost."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = perf_counter()
        process = subprocess.Popen(list(map(str, command)), cwd=cwd, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_bytes, output.read())


def emulate(
    scenario: dict[str, Any] | str, *options: object, source: Path | None = None
) -> tuple[Cost, dict[str, Any]]:
    """Run a scenario or a bundled name from the command line, and return the cost and the summary.

    `source` is a folder that holds another copy of the package.
    """
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(scenario, str):
            text, scenario = tomli_w.dumps(scenario), os.path.join(folder, "job.toml")
            Path(scenario).write_text(text)
        command = [sys.executable, "-m", "d2demu.runs.cli", "run", scenario, "--out", Path(folder) / "run", "--json"]
        cost = measure([*command, *options], cwd=source)
    return cost, json.loads(cost.output)
