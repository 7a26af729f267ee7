"""What a full recording costs, in CPU seconds. The target is twice the time of a run that keeps only its summary.

The two levels take turns on the same stretch of a run, so that a busy machine slows both alike.
"""

from time import process_time

from d2demu.runs import Emulation

CITY = {"groups.phones.count": 10_000, "groups.phones.request_every": "60s", "world.area": [2200, 2200], "duration": 15}


def cost(name: str, scenario: str, overrides: dict[str, object], turns: int = 10) -> None:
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


if __name__ == "__main__":
    print("The cost of --record all")
    cost("campus", "campus", {})
    cost("campus with link discovery", "campus", {"radio.discovery": "link"})
    cost("10,000 phones for 15 s", "campus", CITY)
    cost("the same with link discovery", "campus", CITY | {"radio.discovery": "link"})
    cost("ufc", "ufc", {})
