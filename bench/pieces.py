"""The CPU time of files in 16 pieces against that of whole files, with the same requests."""

from time import process_time
from typing import Any

from jobs import walkers

from d2demu.runs import run

PIECES, REPEATS = 16, 3
SPLIT = {"library.pieces": PIECES}
JOBS: dict[str, dict[str, Any]] = {
    "whole files": {},
    "16 pieces, whole files in the caches": SPLIT,
    "16 pieces, 4 of each file in the caches": SPLIT | {"protocols.lru.pieces": 4},
    "the same, coded": SPLIT | {"protocols.lru.pieces": 4, "library.coded": True},
    "16 pieces, 4 of each file in the caches, as video": SPLIT | {"protocols.lru.pieces": 4, "library.bitrate": 2e6},
}


def main() -> None:
    scenario = walkers(300, 8, 120, cache="10MB", request_every=10, protocols=["lru"])
    scenario["groups"]["cells"] = {"role": "base_station", "count": 1}
    scenario["library"] = {"files": 200}
    least_s, requests = dict.fromkeys(JOBS, float("inf")), set()
    for _ in range(REPEATS):
        for name, overrides in JOBS.items():
            began = process_time()
            requests.add(run(scenario, overrides=overrides, workers=0, record="summary").summary["requests"])
            least_s[name] = min(least_s[name], process_time() - began)
    if len(requests) > 1:
        raise SystemExit(f"the jobs made different numbers of requests: {sorted(requests)}")
    print(
        f"CPU time of {requests.pop():,} requests by 300 moving phones with 8 neighbours, the least of {REPEATS} runs"
    )
    for name, cpu_s in least_s.items():
        print(f"  {name}: {cpu_s:.2f} s, {cpu_s / least_s['whole files']:.2f}x")


if __name__ == "__main__":
    main()
