"""Run the layouts that ns-3 measured on the Wi-Fi channel, print the errors, and draw docs/images/validation-wifi.png.

The layouts are those of the tests. bench/ns3/measure.py makes more.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from ns3_layouts import LATER, MEASURED, bianchi_mbps, goodputs_mbps, pushing, share_heard  # noqa: E402

SETS = {"first set": (MEASURED, "#0072b2"), "later set": (LATER, "#d55e00")}


def flows(totals: Axes, singles: Axes, name: str) -> None:
    cases, colour = SETS[name]
    theirs = [np.array(case["mbps"]) for case in cases["flows"]]
    ours = [goodputs_mbps(pushing(case["pairs"])) for case in cases["flows"]]
    sums = np.array([[rates.sum() for rates in side] for side in (theirs, ours)])
    each = np.array([np.concatenate(side) for side in (theirs, ours)])
    totals.scatter(*sums, color=colour, s=22, label=name)
    singles.scatter(*each, color=colour, s=7, alpha=0.6)
    errors, off = sums[1] / sums[0] - 1, abs(each[1] - each[0])
    print(f"{name}: {len(errors)} totals from {errors.min():+.1%} to {errors.max():+.1%}", end="")
    print(f", median {np.median(abs(errors)):.1%}. {len(off)} flows: median {np.median(off):.2f} Mbit/s", end="")
    print(
        f" or {np.median(off / np.maximum(each[0], 0.01)):.0%}, nine in ten within {np.quantile(off, 0.9):.1f} Mbit/s"
    )


def broadcasts(axes: Axes, name: str) -> None:
    cases, colour = SETS[name]
    heard = 100 * np.array([(case["heard"] / case["possible"], share_heard(case)) for case in cases["broadcasts"]]).T
    axes.scatter(*heard, color=colour, s=22)
    print(f"{name}: {heard.shape[1]} shares of broadcasts, within {abs(heard[1] - heard[0]).max():.1f} points")


def room(axes: Axes) -> None:
    counts, every = [1, 2, 5, 10, 20, 35, 50], range(1, 51)
    ours = [goodputs_mbps(pushing([[0, 0, 10, 0]] * count)).sum() for count in counts]
    axes.plot(every, [bianchi_mbps(count) for count in every], "k--", lw=1, label="Bianchi")
    axes.plot(every, [bianchi_mbps(count, tries=7) for count in every], "k", lw=1, label="Bianchi, seven tries")
    axes.scatter(counts, ours, color="#009e73", s=22, label="d2demu", zorder=3)
    axes.set(title="One room (Mbit/s)", xlabel="Senders", ylabel="Total goodput", ylim=(0, 20))
    axes.legend()
    for tries in (7, None):
        errors = (f"{total / bianchi_mbps(count, tries) - 1:+.1%}" for count, total in zip(counts, ours, strict=True))
        print(f"One room of {counts}, against Bianchi with {tries or 'endless'} tries:", *errors)


def main() -> None:
    figure = Figure((9, 7.6), layout="constrained")
    totals, singles, heard, one_room = figure.subplots(2, 2).flat
    for name in SETS:
        flows(totals, singles, name)
        broadcasts(heard, name)
    room(one_room)
    titles = {totals: "Total goodput (Mbit/s)", singles: "Single flows (Mbit/s)", heard: "Broadcasts heard (%)"}
    for axes, title in titles.items():
        axes.set(title=title, xlabel="ns-3", ylabel="d2demu")
        axes.axline((axes.get_xlim()[0],) * 2, slope=1, color="k", lw=1)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    totals.legend()
    figure.savefig(ROOT / "docs/images/validation-wifi.png", dpi=100)


if __name__ == "__main__":
    main()
