"""What each kind of repeated work costs, beside the cost that the time estimate of a very long run assumes."""

from time import process_time
from typing import Any

from d2demu.runs import run
from d2demu.runs.scenario import load_scenario
from d2demu.runs.scenario.effort import efforts
from d2demu.runs.scenario.resolved import ResolvedScenario

APART = {"duration": 1, "world.area": [9000, 9000], "radio.discovery": "link", "groups.p.count": 5}
MANY = {"groups.p.count": 2000}
TICKS = {"groups.p.mobility": "waypoint", "world.tick": "1ms"}
STEPS = {"groups.p.mobility": {"model": "waypoint", "speed": 1e7}, "duration": 1.01}
REQUESTS = {"groups.p.request_every": "1ms"}
BEACONS = {"radio.discovery": "beacons", "groups.p.count": 200, "duration": 200}
CHURN = {"groups.p.presence": {"model": "churn", "on": "2ms", "off": "2ms"}}
CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("ticks", "5 devices", TICKS | {"duration": 1000}),
    ("ticks", "2,000 devices", TICKS | MANY | {"duration": 20}),
    ("steps of movement", "5 devices", STEPS),
    ("steps of movement", "2,000 devices", STEPS | MANY),
    ("requests", "unserved", REQUESTS),
    ("requests", "served", REQUESTS | {"groups.cell.role": "base_station"}),
    ("beacons", "unheard", BEACONS),
    ("beacons", "ten neighbours", BEACONS | {"world.area": [200, 200]}),
    ("arrivals and departures", "5 devices", CHURN),
]


def main() -> None:
    run({"groups": {"p": {}}}, overrides=APART | TICKS)  # So that imports are not timed.
    for what, case, keys in CASES:
        resolved = ResolvedScenario(scenario := load_scenario({"groups": {"p": {}}}, APART | keys))
        found = efforts(scenario, resolved.groups, resolved.motions, resolved.demand, (APART | keys)["duration"])
        effort = next(effort for effort in found if effort.what == what)
        began = process_time()
        run(resolved, workers=0, record="summary")
        each_s = (process_time() - began) / effort.count
        print(f"{what}, {case}: {1e6 * each_s:.1f} µs each, and {1e6 * effort.each_s:.1f} assumed", flush=True)


if __name__ == "__main__":
    main()
