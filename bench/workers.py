"""What worker processes gain, and how well `run` picks their number. Both are wall times, so use a quiet machine."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jobs import emulate, measure, phones, walkers

from d2demu.runs.scenario.loading import bundled_scenarios

Job = Callable[[int, float, float], dict[str, Any]]

AGENTS, DEGREE, SHORT_S, LONG_S = 20_000, 20, 2, 32
SHORTER = {"static": ("--set", "duration=20min", "--set", "results.warm_up=0")}
"""Whole, it takes two workers many minutes."""


def dense(job: Job, doing: str) -> None:
    """A short run's time is taken from a long one's, which leaves out start-up."""
    wall_s, cpu_s, digests = [], [], set()
    for workers in (0, 2):
        (short, _), (long, summary) = (
            emulate(job(AGENTS, DEGREE, duration_s), "--workers", workers) for duration_s in (SHORT_S, LONG_S)
        )
        wall_s.append(long.wall_s - short.wall_s)
        cpu_s.append(long.cpu_s - short.cpu_s)
        digests.add(summary["digest"])
    if len(digests) > 1:
        raise SystemExit("one process and two workers gave different digests")
    print(f"{AGENTS:,} moving phones with {DEGREE} neighbours and {doing}, {LONG_S - SHORT_S} s after start-up")
    print(f"  one process {wall_s[0]:.1f} s, two workers {wall_s[1]:.1f} s: {wall_s[0] / wall_s[1]:.2f}x", end="")
    print(f" as fast, for {cpu_s[1] / cpu_s[0]:.2f}x the CPU", flush=True)
    apart_s = halves_s(job, LONG_S) - halves_s(job, SHORT_S)
    print(f"  two unconnected runs of half the size, side by side, {apart_s:.1f} s: {wall_s[0] / apart_s:.2f}x")


def halves_s(job: Job, duration_s: float) -> float:
    """Return the wall time of two halves that never meet, which is the most that two of these cores can give."""
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda _: emulate(job(AGENTS // 2, DEGREE, duration_s), "--workers", 0), range(2))
        return max(cost.wall_s for cost, _ in runs)


def choice() -> None:
    print("Bundled scenarios, with --workers left out, against the better of 0 and 2")
    for name in bundled_scenarios():
        if name in ("daytime", "replay"):  # These need the user's own trace.
            continue
        runs = [emulate(name, *SHORTER.get(name, ()), *options) for options in ((), ("--workers", 0), ("--workers", 2))]
        if len({summary["digest"] for _, summary in runs}) > 1:
            raise SystemExit(f"{name} gave different digests")
        free, none, two = (cost.wall_s for cost, _ in runs)
        print(f"  {name}: {free:.1f} s, against {none:.1f} and {two:.1f}: {free / min(none, two):.2f}x", flush=True)


def start() -> None:
    helps, bare = (
        min(measure([sys.executable, *arguments]).wall_s for _ in range(5))
        for arguments in (("-m", "d2demu.runs.cli", "--help"), ("-c", ""))
    )
    print(f"--help answers in {helps:.2f} s, where Python starts in {bare:.2f} s")


if __name__ == "__main__":
    start()
    dense(phones, "beacons and requests")
    dense(walkers, "beacons alone")
    choice()
