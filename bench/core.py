"""The compiled core against the same source run as Python, by CPU time of the whole command."""

import os

from jobs import emulate, phones

from d2demu.world.compiled import VARIABLE, core


def main() -> None:
    if core() != "compiled":
        raise SystemExit("the core is not compiled. Install a C compiler, and run `make compile`.")
    for title, scenario in (("campus", "campus"), ("1,500 phones with 20 neighbours, 120 s", phones(1500, 20, 120))):
        runs = []
        for form in ("compiled", "python"):
            os.environ[VARIABLE] = form
            runs.append(emulate(scenario, "--workers", 0))
        (fast, first), (slow, second) = runs
        if first["digest"] != second["digest"]:
            raise SystemExit(f"{title}: the two forms gave different digests")
        print(f"{title}: compiled {fast.cpu_s:.1f} CPU s, as Python {slow.cpu_s:.1f}: {slow.cpu_s / fast.cpu_s:.2f}x")


if __name__ == "__main__":
    main()
