"""How the time to read a trace grows with its rows. Ten times the rows should take about ten times as long."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from d2demu.world.traces import inspect_file

ROWS = 20_000

# Each format's first line, its k-th row and its last line.
SHAPES: dict[str, tuple[str, Callable[[int], str], str]] = {
    "sociopatterns": ("", lambda k: f"{20 * (k // 5)} {k * 7 % 300} {(k * 7 + 1 + k % 41) % 300}", ""),
    "intervals": ("a,b,start,end", lambda k: f"{k % 300},{300 + k % 41},{k}.5,{k + 30}.25", ""),
    "one-events": ("", lambda k: f"{k}.1 CONN {k // 2 % 300} {300 + k // 2 % 41} {('up', 'down')[k % 2]}", ""),
    "positions": ("time,id,x,y", lambda k: f"{k // 100},{k % 100},{k * 0.37:.2f},{k * 0.11:.2f}", ""),
    "ns2": ("$node_(0) set X_ 0\n$node_(0) set Y_ 0", lambda k: f'$ns_ at {k} "$node_(0) setdest {k % 7}00 900 2"', ""),
    "sumo-fcd": (
        "<fcd-export>",
        lambda k: f'<timestep time="{k}"><vehicle id="v{k // 500}" x="{k}.5" y="9"/></timestep>',
        "</fcd-export>",
    ),
    "edges": ("source target", lambda k: f"{k // 10} {k * 7919 % 50_000}", ""),
    "requests": ("user,file,time", lambda k: f"{k % 600},{k * k % 9001},{1_500_000_000 + k * 7919 % 10**7}", ""),
}


def cpu_seconds(folder: Path, name: str, rows: int, tries: int) -> float:
    """Return the mean time that reading took. Each try has a file of its own, as readings are remembered."""
    first, row, last = SHAPES[name]
    content = "\n".join([first, *map(row, range(rows)), last])
    times = []
    for attempt in range(tries):
        path = folder / f"{name}-{rows}-{attempt}"
        path.write_text(content, encoding="utf-8")
        start = time.process_time()
        found = inspect_file(path)["format"]
        times.append(time.process_time() - start)
        if found != name:
            raise RuntimeError(f"a file of {name} was read as {found}")
    return sum(times) / tries


def main() -> None:
    print(f"{'format':<14}{ROWS:>9,} rows{10 * ROWS:>9,} rows   ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name in SHAPES:
            # Both sizes run for equally long, so that a busy machine slows them alike.
            small, large = cpu_seconds(Path(folder), name, ROWS, 20), cpu_seconds(Path(folder), name, 10 * ROWS, 2)
            print(f"{name:<14}{small:>12.3f} s{large:>12.3f} s{large / small:>8.1f}")


if __name__ == "__main__":
    main()
