"""The costs by which agents are shared among workers, as measured and as assumed, and what unequal shares gain."""

import gc
from typing import Any

import numpy as np
from frames import DURATION_S, SPAN_S, play
from jobs import phones, walkers

from d2demu.runs.launch import sharding
from d2demu.runs.scenario.resolved import ResolvedScenario

AGENTS, DEGREE, REQUEST_EVERY_S = 10_000, 20, 2


def equal_halves(resolved: ResolvedScenario, _workers: int) -> list[int]:
    """Return a cut into two strips with as many devices, and the stations on worker 0."""
    x = resolved.origins[:, 0]
    return ((x > np.median(x)) & ~resolved.is_station).astype(int).tolist()


def busy() -> dict[str, Any]:
    scenario = phones(AGENTS, DEGREE, DURATION_S)
    scenario["groups"]["phones"]["request_every"] = REQUEST_EVERY_S
    return scenario


def main() -> None:
    jobs = [(walkers(AGENTS, degree, DURATION_S), 1) for degree in (1, DEGREE)]
    found = []
    for job in (*jobs, (busy(), 1), (busy(), 2, equal_halves), (busy(), 2)):
        found.append(play(*job))
        gc.collect()
    sparse, dense, alone, equal, chosen = found
    hearing_s = (dense["cpu"] - sparse["cpu"]) / AGENTS / (DEGREE - 1)
    requests_s = alone["cpu"] - dense["cpu"]
    print(f"{AGENTS:,} moving phones for {SPAN_S} s. Microseconds of CPU time, with ticks and link changes included:")
    for what, cost_s, assumed_s in (
        ("a beacon", sparse["cpu"] / AGENTS - hearing_s, sharding._BEACON_S),
        ("hearing one", hearing_s, sharding._HEARING_S),
        ("a request", requests_s * REQUEST_EVERY_S / AGENTS, sharding._REQUEST_S),
    ):
        print(f"  {what}: {1e6 * cost_s:.2f}, and {1e6 * assumed_s:.2f} assumed")
    part = (equal["cpu 0"] - equal["cpu 1"]) / (equal["cpu"] - dense["cpu"])
    print(f"The station has {part:.0%} of the requests' work, and {sharding._STATIONS_PART:.0%} is assumed.")
    for name, two in (("equal shares", equal), ("the shares that a run chooses", chosen)):
        print(f"With {name}, the slower of two workers' turns hold {two['path'] / two['cpu']:.1%} of their work.")


if __name__ == "__main__":
    gc.set_threshold(1_000_000)
    main()
