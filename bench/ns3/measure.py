"""Measure random layouts in ns-3, and print one JSON line for each. It needs g++ and Debian's `libns3-dev`.

Usage: python bench/ns3/measure.py SEED
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

FLOWS = [(3, 15), (15, 15), (30, 20), (4, 70), (8, 60), (6, 100), (10, 100), (20, 100), (12, 150), (20, 150), (30, 150)]
FLOWS += [(15, 200), (30, 250), (25, 400), (30, 100), (40, 80), (40, 150)]
"""How many pairs there are, and the side in metres of the square that holds their senders."""
BROADCASTS = [(60, 15, 700), (100, 15, 1000), (80, 60, 800), (100, 100, 1000), (120, 150, 500)]
"""How many nodes there are, the side of their square, and the bytes that each sends ten times a second."""


def cases(seed: int) -> Iterator[dict[str, Any]]:
    """Yield the layouts of one seed. Each receiver is 5 to 24 m from its sender."""
    random = np.random.default_rng(seed)
    for count, side_m in FLOWS:
        senders = random.uniform(0, side_m, (count, 2))
        offsets = random.uniform(5, 24, count) * np.exp(2j * np.pi * random.random(count))
        receivers = senders + np.column_stack([offsets.real, offsets.imag])
        yield {"pairs": (30 + np.hstack([senders, receivers])).round(1).tolist()}
    for count, side_m, size in BROADCASTS:
        yield {"bytes": size, "period": 0.1, "points": random.uniform(0, side_m, (count, 2)).round(1).tolist()}


def measure(program: Path, case: dict[str, Any]) -> dict[str, Any]:
    """Return a case with what ns-3 measures in one second of it."""
    head = "flows 1 24" if "pairs" in case else f"broadcasts 1 24 {case['bytes']} {case['period']}"
    text = " ".join([head, *map(str, np.ravel(case.get("pairs") or case["points"]))])
    output = subprocess.run([program], input=text, capture_output=True, text=True, check=True).stdout.split()
    if "pairs" in case:
        return case | {"mbps": [round(float(word), 2) for word in output]}
    return case | {"heard": int(output[0]), "possible": int(output[1])}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "wifi", Path(__file__).with_name("wifi.cc")
        libraries = [f"-lns3-{name}" for name in ("core", "network", "mobility", "wifi")]
        subprocess.run(["g++", "-std=c++17", source, "-o", program, *libraries], check=True)
        for case in cases(int(sys.argv[1])):
            print(json.dumps(measure(program, case)), flush=True)


if __name__ == "__main__":
    main()
