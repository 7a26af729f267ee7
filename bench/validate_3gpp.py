"""Measure the 3GPP models against TR 38.901 and ns-3's test vectors, and draw docs/images/validation-3gpp.png."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2demu.world.radio.tr38901 import ENVIRONMENTS, Name, Surroundings, path_loss_db, sight_probability

PAIRS = 20_000
COLOURS: dict[Name, str] = {"umi": "#0072b2", "uma": "#d55e00", "inh": "#009e73"}
NS3_DB = {
    "umi": ([10, 100, 1000, 5000], [69.8591, 88.4122, 119.3114, 147.2696], [76.7563, 107.9432, 143.1886, 167.8617]),
    "uma": ([10, 100, 1000, 5000], [72.9380, 86.2362, 109.7252, 137.6794], [82.5131, 106.1356, 144.7641, 172.0753]),
    "inh": ([1, 10, 50, 100], [50.8072, 63.7630, 75.7750, 80.9802], [50.8072, 73.1894, 99.7824, 111.3062]),
}
"""Distances, and the loss at 5 GHz with and without a line of sight."""
_RANDOM = np.random.default_rng(1)
HERE, _ANGLES = _RANDOM.uniform(0, 50_000, (PAIRS, 2)), _RANDOM.uniform(0, 2 * np.pi, (2, PAIRS))
AWAY, ONWARD = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)
A, B = np.arange(PAIRS), PAIRS + np.arange(PAIRS)


def path_loss(axes: Axes, name: Name) -> None:
    environment, (distances_m, *losses_db) = ENVIRONMENTS[name], NS3_DB[name]
    curve_m, worst_db = np.geomspace(*environment.valid_m), 0.0
    for in_sight, dashes, theirs_db in zip((True, False), ("-", "--"), losses_db, strict=True):
        rest = 5e9, environment.station_height_m, 1.5, in_sight
        label = name if in_sight else None
        axes.semilogx(curve_m, path_loss_db(name, curve_m, *rest), dashes, color=COLOURS[name], label=label)
        axes.plot(distances_m, theirs_db, "o", color=COLOURS[name], markersize=4)
        worst_db = max(worst_db, np.abs(path_loss_db(name, distances_m, *rest) - theirs_db).max())
    print(f"{name}: path loss within {worst_db:.4f} dB of ns-3")


def sight(axes: Axes, name: Name) -> None:
    surroundings, distances_m = Surroundings(1, name, 3.5e9, "random", False), np.array([10, 25, 40, 70, 120, 200])
    shares = [surroundings.in_sight(np.concatenate([HERE, HERE + d * AWAY]), A, B).mean() for d in distances_m]
    axes.plot(np.arange(211), sight_probability(name, np.arange(211)), color=COLOURS[name])
    axes.plot(distances_m, shares, "o", color=COLOURS[name], markersize=4)
    print(f"{name}: line of sight within {np.abs(shares - sight_probability(name, distances_m)).max():.3f}")


def shadowing(axes: Axes, name: Name) -> None:
    for state, dashes, correlation_m in zip(
        ("always", "never"), ("-", "--"), ENVIRONMENTS[name].correlation_m, strict=True
    ):
        on, off = (Surroundings(1, name, 3.5e9, state, shadows) for shadows in (True, False))
        moves_m, shadows_db = correlation_m * np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2]), []
        for moved_m in moves_m:
            path = np.concatenate([HERE + moved_m * ONWARD, HERE + 300 * AWAY]), A, B, np.full(PAIRS, 300.0), 1.5, 1.5
            shadows_db.append(on.loss_db(*path) - off.loss_db(*path))
        correlations = np.corrcoef(shadows_db)[0]
        axes.plot(np.arange(101), np.exp(-np.arange(101) / correlation_m), dashes, color=COLOURS[name])
        axes.plot(moves_m, correlations, "o", color=COLOURS[name], markersize=4)
        found_m = np.interp(1, -np.log(correlations), moves_m)
        print(f"{name}, in sight {state}: spread {shadows_db[0].std():.2f} dB, correlation distance {found_m:.1f} m")


def main() -> None:
    figure = Figure((11, 3.6), layout="constrained")
    panels = (
        (path_loss, "Path loss (dots: ns-3)", "Distance (m)", "Loss at 5 GHz (dB)"),
        (sight, "Line of sight (dots: measured)", "Distance (m)", "Share of pairs"),
        (shadowing, "Shadowing (dots: measured)", "Distance moved by one end (m)", "Correlation"),
    )
    for axes, (draw, title, xlabel, ylabel) in zip(figure.subplots(1, 3), panels, strict=True):
        for name in COLOURS:
            draw(axes, name)
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        axes.grid(alpha=0.3)
    figure.axes[0].legend(title="dashed: no line of sight")
    figure.savefig(Path(__file__).parent.parent / "docs/images/validation-3gpp.png", dpi=110)


if __name__ == "__main__":
    main()
