"""What a run asks of a cluster: its rounds and frames, and how its work divides among workers.

All engines take their turns in this one process, under the broker's own `Rounds`. So the figures need no more cores
than one, and hold no cost of transport: `round_cost.py` measures that.
"""

import gc
import resource
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

from jobs import measure, phones

from d2demu.broker.rounds import Rounds
from d2demu.runs import load_scenario
from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Engine, Share
from d2demu.runs.launch.sharding import assign_agents
from d2demu.runs.scenario.resolved import ResolvedScenario

DEGREE, SKIPPED_US, SPAN_S = 8, 2_000_000, 2
"""The first seconds, in which everybody meets, are left out."""
DURATION_S = SKIPPED_US / 1e6 + SPAN_S
CASES = [(1_000, (1, 2, 8)), (10_000, (1, 2, 8)), (100_000, (1, 2, 8, 32))]
MILLION, MILLION_WORKERS = 1_000_000, (32, 256)
Assign = Callable[[ResolvedScenario, int], list[int]]


def build(scenario: dict[str, Any], worker: int, workers: int, folder: str, assign: Assign = assign_agents) -> Engine:
    resolved = ResolvedScenario(load_scenario(scenario))
    engine = Model(resolved, Share(assign(resolved, workers), worker, workers), "requests", Path(folder).absolute)
    gc.freeze()
    return engine.engine


def play(scenario: dict[str, Any], workers: int, assign: Assign = assign_agents) -> dict[str, float]:
    """Return counts and CPU seconds for each virtual second. `path` sums the slowest turns, `cpu 0` worker 0's."""
    totals: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        engines = [build(scenario, worker, workers, folder, assign) for worker in range(workers)]
        rounds = Rounds([engine.next_time() for engine in engines], engines[0].resolved.latency_us)
        while turns := rounds.begin():
            costs, sizes = [], []
            for worker, horizon_us, bodies in turns:
                began, engine = process_time(), engines[worker]
                for body in bodies:
                    engine.accept(body)
                frames = engine.advance(min(horizon_us, SKIPPED_US) if rounds.now_us < SKIPPED_US else horizon_us)
                costs.append(process_time() - began)
                sizes += [len(frame.body) for frame in frames]
                rounds.report(worker, engine.next_time(), frames)
            if rounds.now_us >= SKIPPED_US:
                totals.update(rounds=1, turns=len(turns), frames=len(sizes), bytes=sum(sizes))
                totals.update(cpu=sum(costs), path=max(costs))
                totals.update({f"cpu {turn.worker}": cost for turn, cost in zip(turns, costs, strict=True)})
                totals["largest"] = max([totals["largest"], *sizes])
    gc.unfreeze()
    return {name: total / (1 if name == "largest" else SPAN_S) for name, total in totals.items()}


def one_share(agents: int, workers: int) -> None:
    """Run a worker from the middle alone. What it sends is dropped, so it lacks its neighbours' messages."""
    with tempfile.TemporaryDirectory() as folder:
        engine, marks = build(phones(agents, DEGREE, DURATION_S), workers // 2 - 2, workers, folder), [process_time()]
        for until_us in (SKIPPED_US, engine.agenda.end_us):
            size = 0
            while engine.next_time() < until_us:
                size += sum(len(frame.body) for frame in engine.advance(until_us))
            marks.append(process_time())
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(
        f"One of {workers} workers of {agents:,} agents starts in {marks[0]:.0f} CPU s and peaks at {peak_gb:.1f} GB."
    )
    print(f"A virtual second takes it {(marks[2] - marks[1]) / SPAN_S:.2f} CPU s, and it sends {size / SPAN_S:,.0f} B.")


def main() -> None:
    # These come first, since a child's peak memory starts from its parent's.
    for workers in MILLION_WORKERS:
        print(measure([sys.executable, __file__, MILLION, workers]).output, end="", flush=True)
    print(f"Moving phones with {DEGREE} neighbours, beacons and a request a minute: for each virtual second")
    names = ("rounds", "turns", "frames", "bytes", "largest")
    print(*(f"{head:>9}" for head in ("agents", "workers", *names, "CPU ms", "path ms")))
    for agents, counts in CASES:
        for workers in counts:
            found = play(phones(agents, DEGREE, DURATION_S), workers)
            gc.collect()
            figures = (agents, workers, *(found[name] for name in names), 1e3 * found["cpu"], 1e3 * found["path"])
            print(*(f"{figure:9,.0f}" for figure in figures), flush=True)


if __name__ == "__main__":
    gc.set_threshold(200_000)
    one_share(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
