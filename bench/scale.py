"""Time and memory as a run grows: ten times the agents at one density, and then a million."""

from typing import Any

from jobs import Cost, emulate, phones

DEGREE, DURATION_S, MILLION_S = 4, 20, 10


def least_of_three(count: int) -> tuple[Cost, dict[str, Any]]:
    """Start-up is about half of the run of 10,000, so one noisy run would decide the ratio without it."""
    runs = (emulate(phones(count, DEGREE, DURATION_S), "--workers", 0) for _ in range(3))
    return min(runs, key=lambda run: run[0].cpu_s)


def main() -> None:
    print(f"Moving phones with beacons and requests, {DEGREE} neighbours each, whole commands in one process")
    (idle, _), (small, few), (large, many) = map(least_of_three, (10, 10_000, 100_000))
    work = many["messages"]["delivered"] / few["messages"]["delivered"]
    if not 9 < work < 11:
        raise SystemExit(f"ten times the agents made {work:.1f} times the deliveries")
    net = (large.cpu_s - idle.cpu_s) / (small.cpu_s - idle.cpu_s)
    print(f"  {DURATION_S} s of 10,000 take {small.cpu_s:.1f} CPU s, and of 100,000 {large.cpu_s:.1f}", end="")
    print(f": {large.cpu_s / small.cpu_s:.1f}x, or {net:.1f}x without start-up, for {work:.1f}x the deliveries")
    print(f"  100,000 peak at {large.peak_bytes / 1e6:,.0f} MB: {large.peak_bytes / 1e8:.1f} kB an agent", end="")
    print(f", or {(large.peak_bytes - idle.peak_bytes) / 1e8:.1f} without the interpreter and libraries", flush=True)
    cost, summary = emulate(phones(1_000_000, DEGREE, MILLION_S), "--workers", 0)
    print(f"  {MILLION_S} s of 1,000,000 take {cost.cpu_s:.0f} CPU s and {cost.peak_bytes / 1e9:.1f} GB", end="")
    print(f", for {summary['messages']['delivered']:,} deliveries")


if __name__ == "__main__":
    main()
