"""Movement on streets against references: The ONE's link-ups, and a measured workplace's contacts.

Usage: python bench/town.py one DATA, or python bench/town.py day DATA PICTURE. DATA is the folder of public traces.
"""

import sys
from pathlib import Path

import numpy as np

from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.traces import read_contacts

THE_ONE = (2827, 2849, 2646, 2915, 2743)
"""Link-ups of five seeds of The ONE at commit c973bfb, in the setting of `street_grid`."""
HOUR_S, DAY_S = 3600, 86_400


def link_changes(table):
    """Yield the time, and the links that came up and went down, whenever a scenario's world changes."""
    resolved = ResolvedScenario(validate(table, "town", Path()), quiet=True)
    resolved.world.look_ahead(resolved.end_us, every_tick=False)
    while (time_us := resolved.world.next_us()) < resolved.end_us:
        changes = resolved.world.advance(time_us, ())
        yield time_us / 1e6, changes.ups, changes.downs


def street_grid(roads, tick_s=0.1):
    """Return a scenario of 80 walkers and 40 cars on The ONE's Manhattan grid, with nothing but links."""
    streets = {"model": "streets", "file": str(roads), "pause": [0, 120], "warm_up": 1000}
    groups = {
        "walkers": {"count": 80, "mobility": streets | {"speed": [0.5, 1.5]}},
        "cars": {"count": 40, "mobility": streets | {"speed": [2.7, 13.9]}},
    }
    world, radio = {"area": [6039, 5608], "tick": tick_s}, {"range": 50, "discovery": "link"}
    return {"duration": 10_000, "world": world, "radio": radio, "groups": groups}


def grid_link_ups(roads, seed, tick_s=0.1):
    """Return the link-ups of `street_grid`."""
    return sum(len(ups) for _, ups, _ in link_changes(street_grid(roads, tick_s) | {"seed": seed}))


def working_days(street_map, count, days, tick_s=20.0, **keys):
    """Return the pair, start and end of each contact within 3 m, under `working_day` with these keys."""
    groups = {"people": {"count": count, "mobility": {"model": "working_day", "file": street_map, **keys}}}
    world = {"area": [5600, 3700], "tick": tick_s}
    table = {"duration": days * DAY_S, "world": world, "radio": {"range": 3}, "groups": groups}
    since, contacts = {}, []
    for time_s, ups, downs in link_changes(table):
        contacts += [(pair, since.pop(pair), time_s) for pair in downs]
        since |= dict.fromkeys(ups, time_s)
    contacts += [(pair, start_s, days * DAY_S) for pair, start_s in since.items()]
    return tuple(map(np.array, zip(*contacts, strict=True)))


def gaps_s(pair, start_s, end_s):
    """Return the times between one pair's contacts, for all pairs."""
    order = np.lexsort((start_s, pair))
    return (start_s[order][1:] - end_s[order][:-1])[np.diff(pair[order]) == 0]


def tail_slope(gaps):
    """Return the slope of the share of longer gaps on logarithmic axes, from a minute to four hours."""
    lengths_s = np.geomspace(60, 4 * HOUR_S, 20)
    return np.polyfit(np.log(lengths_s), np.log([(gaps > length_s).mean() for length_s in lengths_s]), 1)[0]


def plot_days(data, picture):
    from matplotlib.figure import Figure

    trace = read_contacts(data / "contacts/workplace_InVS15_tij.dat.gz")
    start_s, end_s = (times_us / 1e6 + trace.origin_s for times_us in (trace.start_us, trace.end_us))
    week = start_s < 5 * DAY_S
    series = {
        "measured in an office (SocioPatterns)": ((trace.a * 1000 + trace.b)[week], start_s[week], end_s[week]),
        "working_day": working_days(data / "maps/town.osm.gz", len(trace.labels), 5),
    }
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    rhythm, tail = figure.subplots(1, 2, width_ratios=(3, 2))
    for name, contacts in series.items():
        hourly = np.bincount((contacts[1] // HOUR_S).astype(int), minlength=120)
        rhythm.stairs(100 * hourly / hourly.sum(), np.arange(121) / 24, label=name)
        gaps = np.sort(gaps_s(*contacts))
        tail.loglog(gaps, 1 - np.arange(len(gaps)) / len(gaps), drawstyle="steps-pre")
        by_day = hourly.reshape(5, 24)[:, 7:19].sum() / hourly.sum()
        print(
            f"{name}: {hourly.sum():,} contacts, {by_day:.1%} from 7 to 19; "
            f"gaps: median {np.median(gaps):.0f} s, mean {gaps.mean():.0f} s, slope {tail_slope(gaps):.2f}"
        )
    rhythm.set(xlabel="Days from the first midnight", ylabel="Contacts begun in the hour (%)", xlim=(0, 5))
    tail.set(xlabel="Time between a pair's contacts (s)", ylabel="Share that are longer", ylim=(1e-3, 1.1))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    folder = Path(sys.argv[2]).resolve()
    if sys.argv[1] == "day":
        plot_days(folder, sys.argv[3])
    else:
        counts = [grid_link_ups(folder / "movement/manhattan_roads.wkt", seed) for seed in range(1, 6)]
        print(counts, f"mean {np.mean(counts):.0f}, {np.mean(counts) / np.mean(THE_ONE) - 1:+.1%} against The ONE")
