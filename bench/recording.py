"""What a full recording costs, and how fast a large one answers.

The two levels take turns on the same stretch of a run, so that a busy machine slows both alike. Questions are timed
in a fresh process, each on a newly opened log, and in CPU seconds.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time

AGENTS, DURATION_S = 10_000, 140
CITY = {
    "groups.phones.count": AGENTS,
    "groups.phones.request_every": "60s",
    "world.area": [2200, 2200],
    "duration": DURATION_S,
}


def cost(name: str, scenario: str, overrides: dict[str, object], turns: int = 10) -> None:
    from d2demu.runs import Emulation

    models = [Emulation(scenario, overrides=overrides, record=level) for level in ("summary", "all")]
    cpu_s = [0.0, 0.0]
    for turn in range(1, turns + 1):
        for side, model in enumerate(models):
            began = process_time()
            model.result() if turn == turns else model.run_until(model.duration * turn / turns)
            cpu_s[side] += process_time() - began
    if models[0].digest != models[1].digest:
        raise SystemExit(f"recording changed the digest of {name}")
    print(f"  {name}: {cpu_s[0]:.1f} CPU s at summary, {cpu_s[1]:.1f} at all: {cpu_s[1] / cpu_s[0]:.2f}x")


def questions(folder: str) -> None:
    from d2demu.runs.explain import explain
    from d2demu.runs.explain.store import Between

    log = explain(folder).log()
    print(f"  start Python, import and open: {process_time():.2f} s")
    moment, agent = DURATION_S - 5.0, AGENTS // 2
    late = log.store.select("requests", time=Between(moment - 1, moment), served="peer").to_pylist()[0]
    beacon = log.messages(time=Between(moment, moment), id=Between(agent << 32, agent + 1 << 32))[0]
    asked = {
        "an agent's whole timeline": lambda q: q.timeline(agent),
        "an agent's state": lambda q: q.state(agent, moment),
        "a request's story": lambda q: q.request(late["id"]),
        "why an agent holds a file": lambda q: q.holding(late["agent"], late["file"]),
        "a broadcast's fates and causes": lambda q: (q.log().copies([beacon]), list(q.log().causes(beacon))),
        "who holds a file": lambda q: q.holders(0, moment),
        "all links at a moment": lambda q: q.log().links(moment),
        "all misses by reason": lambda q: q.misses(),
    }
    for name, ask in asked.items():
        began = process_time()
        ask(explain(folder))
        print(f"  {name}: {process_time() - began:.2f} s")


def main() -> None:
    from d2demu.runs import run

    print("The cost of --record all")
    cost("campus", "campus", {})
    cost("campus with link discovery", "campus", {"radio.discovery": "link"})
    cost(f"{AGENTS:,} phones for 15 s", "campus", CITY | {"duration": 15})
    with tempfile.TemporaryDirectory() as folder:
        rows = run("campus", overrides=CITY, record="all", out=folder).manifest["rows"]
        size_mb = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet")) / 1e6
        print(f"{AGENTS:,} phones, {rows['events'] + rows['copies']:,} events, {size_mb:.0f} MB", flush=True)
        subprocess.run([sys.executable, __file__, folder], check=True)


if __name__ == "__main__":
    questions(sys.argv[1]) if sys.argv[1:] else main()
