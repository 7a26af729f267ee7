"""What an input costs when an outside program answers it: timers of one agent, answered by the asyncio client."""

import asyncio
import os
import subprocess
import sys
from time import perf_counter

from d2demu.runs.outside import connect

INPUTS = 20_000
SCENARIO = {"duration": INPUTS, "radio": {"discovery": "link"}, "groups": {"one": {"count": 1}}}


async def play(address: str) -> None:
    async with connect(address, "guest") as program:
        async for turn in program:
            if turn.kind == "start":
                turn.every(1, "tick")


def measure() -> None:
    from d2demu.runs import run
    from d2demu.runs.outside import listen

    run(SCENARIO)  # Imports are not to be timed.
    with listen() as relay:
        cpu_s, wall_s = sum(os.times()[:4]), perf_counter()
        with subprocess.Popen([sys.executable, "-P", __file__, relay.address]):
            run(SCENARIO | {"outside": {"guest": {"agents": [0]}}}, outside=relay)
        cpu_s, wall_s = sum(os.times()[:4]) - cpu_s, perf_counter() - wall_s
    print(
        f"an input: {cpu_s / INPUTS * 1e6:.0f} µs of CPU in both processes, {wall_s / INPUTS * 1e6:.0f} µs of wall time"
    )


if __name__ == "__main__":
    asyncio.run(play(sys.argv[1])) if sys.argv[1:] else measure()
