"""Messages and hits of a pruned relay search, against those of a flood."""

from d2demu.runs import run

CROWD = {"count": 80, "cache": 5, "request_every": 5}
STOCKED = {**CROWD, "count": 150, "cache": 2, "protocols": ["preload"]}
WALKING = {**STOCKED, "mobility": {"model": "waypoint", "speed": [0.5, 1.5]}}
CASES = {
    "80 devices in 15 m, 5 s, deadline 60 s": (5, 15, CROWD, {"fetching.deadline": 60}),
    "80 devices in 15 m, 30 s": (30, 15, CROWD, {}),
    "150 devices in 80 m, 60 s": (60, 80, STOCKED, {}),
    "the same, walking": (60, 80, WALKING, {}),
    "the same, walking, 10% loss": (60, 80, WALKING, {"radio.loss": 0.1}),
    "150 devices in 200 m, 60 s": (60, 200, STOCKED, {}),
}

if __name__ == "__main__":
    for name, (duration, side, group, overrides) in CASES.items():
        scenario = {
            "duration": duration,
            "world": {"area": [side, side]},
            "library": {"files": 200, "file_size": "100kB"},
            "fetching": {"max_hops": 3},
            "groups": {"phones": group, "cell": {"role": "base_station"}},
        }
        for search in ("flood", "pruned"):
            summary = run(scenario, overrides={**overrides, "fetching.search": search}).summary
            print(
                f"{name}, {search}: {summary['messages']['sent']:,} messages, {summary['control_bytes']['d2d']:,} "
                f"bytes, {summary['served']['peer']} of {summary['requests']} requests served by peers"
            )
