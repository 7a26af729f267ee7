"""Trials per second of `check`, for 10 agents and about 1,000 deliveries a trial.

Each agent broadcasts a counter 12 times to the 9 others. One `always` and one `eventually` property are judged,
beside those of the fetch path. Drawing the faults, building each run and looking for cheats are all timed.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter, process_time

from d2demu.agents import Message, Protocol, always, eventually, on
from d2demu.runs import check, load_scenario, run
from d2demu.runs.check.trial import Trial

AGENTS, ROUNDS, TRIALS = 10, 12, 1000


class Beat(Message):
    number: int


class Gossip(Protocol):
    def start(self) -> None:
        self.latest: dict[int, int] = {}
        self.after(self.id / AGENTS, self.beat)

    def beat(self) -> None:
        self.broadcast(Beat(int(self.now)))
        self.after(1, self.beat)

    @on(Beat)
    def hear(self, beat: Beat, sender: int) -> None:
        self.latest[sender] = max(beat.number, self.latest.get(sender, 0))


@always(Gossip)
def nobody_hears_itself(nodes: Sequence[Gossip]) -> bool:
    return all(node.id not in node.latest for node in nodes)


@eventually(Gossip)
def everyone_knows_everyone(nodes: Sequence[Gossip]) -> bool:
    return all(len(node.latest) == AGENTS - 1 for node in nodes)


SCENARIO = {
    "duration": ROUNDS,
    "world": {"area": [10, 10]},
    "radio": {"discovery": "link"},
    "groups": {"phones": {"count": AGENTS, "protocols": [f"{Path(__file__).resolve()}:Gossip"]}},
    "check": {"hash_seeds": 0},
}


def measure(workers: int) -> None:
    cpu_s, wall_s = sum(os.times()[:4]), perf_counter()
    finding = check(SCENARIO, TRIALS, workers=workers)
    cpu_s, wall_s = sum(os.times()[:4]) - cpu_s, perf_counter() - wall_s
    assert finding.passed, finding
    print(f"--workers {workers}: {TRIALS / cpu_s:5.0f} trials per CPU second, {TRIALS / wall_s:5.0f} per second")


if __name__ == "__main__":
    print(f"{AGENTS} agents, {run(SCENARIO).summary['messages']['delivered']:,} deliveries without faults")
    scenario, began_s = load_scenario(SCENARIO), process_time()
    for _ in range(100):
        Trial(scenario)
    print(f"building a trial: {10 * (process_time() - began_s):.2f} ms")
    measure(0)
    measure(2)
