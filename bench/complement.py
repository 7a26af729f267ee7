"""The CPU time of `complement` against that of `lru`, with the same requests.

It uses only what release 1 has, so that it can be run there too. The digests show that both did the same work.
"""

from time import process_time

from d2demu.runs import run

REPEATS = 2
JOBS: dict[str, tuple[dict[str, object], list[str]]] = {
    "campus": ({"duration": "90s"}, ["phones", "volunteers", "kiosks"]),
    "static": (
        {"groups.phones.count": 30, "world.area": [316, 316], "duration": "2h", "results.warm_up": 0},
        ["phones"],
    ),
}


def main() -> None:
    for scenario, (overrides, groups) in JOBS.items():
        least_s, summaries = {"lru": float("inf"), "complement": float("inf")}, {}
        for name in REPEATS * list(least_s):
            settings = overrides | {f"groups.{group}.protocols": [name] for group in groups}
            began = process_time()
            summaries[name] = run(scenario, overrides=settings, workers=0, record="summary").summary
            least_s[name] = min(least_s[name], process_time() - began)
        if summaries["lru"]["requests"] != summaries["complement"]["requests"]:
            raise SystemExit(f"the protocols got different numbers of requests on {scenario}")
        print(f"CPU time on {scenario}, the least of {REPEATS} runs")
        for name, cpu_s in least_s.items():
            print(f"  {name}: {cpu_s:.2f} s, {cpu_s / least_s['lru']:.1f}x, digest {summaries[name]['digest'][:8]}")


if __name__ == "__main__":
    main()
