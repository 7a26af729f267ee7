"""Figures, declared from tidy tables. Points are means over replications, and bars and bands their 95% intervals."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from d2demu.runs.study.intervals import ESTIMATE, means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

# Okabe and Ito's colours for colour-blind readers, with wine for their yellow, which vanishes on white.
# Markers, dashes and hatches tell series apart in grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444", "#882255")
_MARKERS = "os^DvPX"
_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "|||")
_DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (9, 2)))  # Dots are kept for the levels that a paper states.
_STATED = {"value": "the paper's value", "level": "the paper's level"}
_MOST_MARKERS = 30
_APART_POINTS = 3.5
_LETTERS_PER_INCH = 14
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "grid.color": "#E6E6E6",
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "d2demu",
}
Places: TypeAlias = dict[str, int]
"""The place of each series in one figure, so that a series looks the same in all its panels."""


def look(index: int) -> dict[str, Any]:
    """Return the colour and marker of the series at `index`, as keyword arguments of `Axes.plot`."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


@dataclass(frozen=True)
class Stated:
    """A value that a paper states. It is drawn as a star, or without an `x` as a dotted line across the panel."""

    x: float | str | None
    """A number, or the name of a category of `Bars`."""
    y: float
    series: str | None = None
    """The series whose colour it takes. By default it is black."""


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes in a figure. Its subclasses draw, and all take these fields by keyword."""

    _: KW_ONLY
    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    log_x: bool = False
    log_y: bool = False
    level: float | None = None
    """A value to mark with a line across the panel."""
    stated: Sequence[Stated] = ()
    """The paper's own values, to draw beside those measured."""

    def draw(self, axes: "Axes", order: Places) -> None:
        """Draw on the axes, and add each new series to `order`. This base class raises `NotImplementedError`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Custom(Panel):
    """Any drawing, in the shared style. Take colours and markers from `look`."""

    paint: Callable[["Axes"], object]

    def draw(self, axes: "Axes", order: Places) -> None:
        """Call `paint` with the axes."""
        self.paint(axes)


@dataclass(frozen=True, eq=False)
class _Plot(Panel):
    table: pd.DataFrame
    x: str


@dataclass(frozen=True, eq=False)
class Lines(_Plot):
    """A line for each value of `by`. Long lines get a band in place of markers and error bars."""

    y: str
    by: str | None = None
    beside: str | None = None
    """A column to draw dashed beside each line, such as a closed form."""
    beside_label: str = "closed form"
    _: KW_ONLY
    apart: bool = False
    """Whether to shift each series a little to one side, so that equal values and their error bars all show.

    On steep lines the shift would look like a difference, so draw their differences instead.
    """

    def draw(self, axes: "Axes", order: Places) -> None:
        """Draw a line through the means of each series."""
        series = _series(self.table, self.by)
        for slot, (name, rows) in enumerate(series):
            index = order.setdefault(name, len(order))
            found, colour = means(rows, self.y, [self.x]).sort_values(self.x), look(index)["color"]
            label = literal(name or ("emulated" if self.beside else ""))
            dashes = "-" if self.beside else _DASHES[index % len(_DASHES)]
            # A solid line lies below the others, so that it shows through their gaps where they coincide.
            line: dict[str, Any] = {"linestyle": dashes, "label": label, "zorder": 2 if dashes == "-" else 2.5}
            if len(found) > _MOST_MARKERS:
                axes.plot(found[self.x], found["mean"], color=colour, **line)
                axes.fill_between(found[self.x], found["low"], found["high"], color=colour, alpha=0.2, linewidth=0)
            else:
                style: dict[str, Any] = look(index) | line | {"capsize": 2, "fillstyle": "none"}
                if self.apart:
                    style["transform"] = _shifted(axes, _APART_POINTS * (slot - (len(series) - 1) / 2))
                    axes.update_datalim(np.vstack([found[[self.x, end]].dropna() for end in ESTIMATE[:3]]))
                axes.errorbar(found[self.x], found["mean"], _reach(found), **style)
            if self.beside:
                _dash(axes, rows, self.x, self.beside, colour if self.by else "black")
        if self.beside:
            axes.plot([], [], "k--", linewidth=1, label=literal(self.beside_label))
        if self.apart:
            axes.margins(x=0.08)
        _whole_ticks(axes, self)


@dataclass(frozen=True, eq=False)
class Bars(_Plot):
    """A bar for each value of `by`, grouped by the categories in `x`. If `by` is `x`, each bar has its own colour."""

    y: str
    by: str | None = None

    def draw(self, axes: "Axes", order: Places) -> None:
        """Draw the means as bars, with the series side by side in each category."""
        places = {category: place for place, category in enumerate(self.table[self.x].unique())}
        series = _series(self.table, self.by)
        abreast = 1 if self.by == self.x else len(series)
        width = 0.8 / abreast
        for slot, (name, rows) in enumerate(series):
            found = means(rows, self.y, [self.x])
            centres = found[self.x].map(places).to_numpy(dtype=float) - 0.4 + (slot % abreast + 0.5) * width
            axes.bar(centres, found["mean"], width, yerr=_reach(found), capsize=2, **_fill(name, order))
        names = [literal(str(category)) for category in places]
        widest = max(len(line) for name in names for line in name.split("\n"))
        crowded = len(names) * widest > _LETTERS_PER_INCH * axes.bbox.width / axes.figure.dpi
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(names)), names, **slant)
        axes.grid(visible=False, axis="x")


@dataclass(frozen=True, eq=False)
class Stack(_Plot):
    """Columns stacked at each `x`, with the interval of their total."""

    parts: Sequence[str] | Mapping[str, str]
    """The columns, or each column's name in the legend."""
    beside: str | None = None
    """A column to draw dashed over the stacks, such as the total's closed form."""
    beside_label: str = "closed form"

    def draw(self, axes: "Axes", order: Places) -> None:
        """Draw one bar for each value of `x`, split into the means of its parts."""
        names = self.parts if isinstance(self.parts, Mapping) else {part: part for part in self.parts}
        rows = self.table.sort_values(self.x)
        total = means(rows.assign(_total=rows[list(names)].sum(axis=1, skipna=False)), "_total", [self.x])
        xs, bottom = total[self.x].to_numpy(), np.zeros(len(total))
        width = 0.8 * (np.diff(xs).min() if len(xs) > 1 and xs.dtype.kind in "iuf" else 1)
        for column, name in names.items():
            heights = means(rows, column, [self.x])["mean"].to_numpy()
            axes.bar(xs, heights, width, bottom=bottom, **_fill(name, order))
            bottom = bottom + heights
        axes.errorbar(xs, total["mean"], _reach(total), fmt="none", color="black", capsize=2, linewidth=0.8)
        if self.beside:
            _dash(axes, rows, self.x, self.beside, "black", self.beside_label)
        axes.use_sticky_edges = False
        axes.set_ylim(bottom=min(0, bottom.min()))
        axes.grid(visible=False, axis="x")
        _whole_ticks(axes, self)


@dataclass(frozen=True, eq=False)
class Histogram(_Plot):
    """The density of the column `x`, pooled over all rows, for each value of `by`."""

    by: str | None = None
    bins: int | Sequence[float] = 20
    weights: str | None = None
    """A column that says how many times each row counts."""

    def draw(self, axes: "Axes", order: Places) -> None:
        """Draw the distribution of `x` for each series, over the same bins."""
        table = self.table.dropna(subset=self.x)
        edges = np.histogram_bin_edges(table[self.x], self.bins)
        series = _series(table, self.by)
        # Each line is thinner than the one before, so that equal distributions all show.
        for width, (name, rows) in zip(np.linspace(0.6 + 0.7 * len(series), 1.3, len(series)), series, strict=True):
            index = order.setdefault(name, len(order))
            density, _ = np.histogram(rows[self.x], edges, weights=rows[self.weights] if self.weights else None)
            density = density / np.diff(edges) / (rows[self.weights].sum() if self.weights else len(rows))
            colour, dashes = look(index)["color"], _DASHES[index % len(_DASHES)]
            axes.stairs(density, edges, color=colour, linestyle=dashes, linewidth=width, label=literal(name))


@dataclass(frozen=True, eq=False)
class Figure:
    """Panels under one title, with one legend. A study saves it as PNG, SVG and PDF."""

    name: str
    """The files' name, without an ending."""
    title: str
    panels: Sequence[Panel]
    columns: int | None = None
    """Panels in a row. By default up to three, and two if there are four."""
    share_y: bool = True
    """Whether panels with one `ylabel` have one scale."""
    series: Sequence[str] = ()
    """Names in the order of their colours, so that a series looks the same in several figures."""

    def save(self, *paths: Path) -> None:
        """Draw it, and write each file in the format that its ending names.

        Raises `InputError` if a panel of means names an unknown column, or has several rows for one replication.
        """
        import matplotlib as mpl
        from matplotlib.figure import Figure as Canvas

        columns = self.columns or (2 if len(self.panels) == 4 else min(len(self.panels), 3))
        rows = -(-len(self.panels) // columns)
        with mpl.rc_context(_STYLE):
            canvas = Canvas(figsize=(max(3.4 * columns, 4.6), 2.7 * rows + 0.8), layout="constrained")
            order = {name: place for place, name in enumerate(self.series)}
            scales: dict[tuple[str, bool], Axes] = {}
            legend: dict[str, Any] = {}
            for place, panel in enumerate(self.panels, 1):
                scale = _ylabel(panel), panel.log_y
                shared = scales.get(scale) if self.share_y and not isinstance(panel, Stack) else None
                axes = canvas.add_subplot(rows, columns, place, sharey=shared)
                _draw(panel, axes, order)
                if scale[0] and isinstance(panel, Stack) and self.share_y and scale in scales:
                    top = max(axes.get_ylim()[1], scales[scale].get_ylim()[1])
                    axes.sharey(scales[scale])
                    axes.set_ylim(top=top)
                if scale[0]:
                    scales.setdefault(scale, axes)
                if axes.get_legend() is None:
                    handles, labels = axes.get_legend_handles_labels()
                    legend = legend | {k: h for k, h in zip(labels, handles, strict=True) if k not in legend}
            if legend:
                legend = dict(sorted(legend.items(), key=lambda entry: entry[0] in _STATED.values()))
                fitting = max(1, int(canvas.get_figwidth() / (0.65 + 0.07 * max(map(len, legend)))))
                across = math.ceil(len(legend) / math.ceil(len(legend) / fitting))
                canvas.legend(legend.values(), legend, loc="outside lower center", ncols=across)
            canvas.suptitle(literal(self.title), fontsize=10, wrap=True)
            undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
            for path in paths:
                canvas.savefig(path, dpi=200, metadata=undated.get(path.suffix))
                canvas.set_layout_engine(None)  # Laying it out again would double the cost of each further format.

    def draw_panel(self, place: int, axes: "Axes | None" = None) -> "Axes":
        """Draw one panel with its legend, on new axes of pyplot if none are given, and return the axes."""
        from matplotlib import pyplot

        with pyplot.rc_context(_STYLE):
            axes = axes or pyplot.subplots(figsize=(4.6, 3.2), layout="constrained")[1]
            _draw(self.panels[place], axes, {name: index for index, name in enumerate(self.series)})
            if axes.get_legend_handles_labels()[0]:
                axes.legend()
        return axes


_P = TypeVar("_P", bound=_Plot)


def side_by_side(panel: _P, column: str) -> list[_P]:
    """Return a copy of the panel for each value of a column, such as the reading, titled with that value."""
    named = not pd.api.types.is_numeric_dtype(panel.table[column])
    return [
        replace(
            panel, table=rows, title=", ".join(filter(None, (panel.title, name if named else f"{column} = {name}")))
        )
        for name, rows in _series(panel.table, column)
    ]


def _draw(panel: Panel, axes: "Axes", order: Places) -> None:
    axes.set_prop_cycle(color=_COLOURS)
    axes.set_title(literal(panel.title))
    axes.set_xlabel(literal(panel.xlabel or getattr(panel, "x", "")))
    axes.set_ylabel(literal(_ylabel(panel)))
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    panel.draw(axes, order)
    if panel.level is not None:
        axes.axhline(panel.level, color="#444444", linewidth=0.8, zorder=1)
    for stated in panel.stated:
        _mark(stated, axes, order)


def _mark(stated: Stated, axes: "Axes", order: Places) -> None:
    colour = look(order.setdefault(stated.series, len(order)))["color"] if stated.series else "black"
    style: dict[str, Any] = {"linestyle": ":", "linewidth": 1.6, "label": _STATED["level"]}
    if stated.x is None:
        axes.plot([], [], color="black", **style)
        axes.axhline(stated.y, color=colour, linestyle=":", linewidth=1.6)
        return
    style = {"linestyle": "", "marker": "*", "markersize": 12, "fillstyle": "none"}
    ticks = [tick.get_text() for tick in axes.get_xticklabels()]
    x = ticks.index(literal(stated.x)) if isinstance(stated.x, str) else stated.x
    axes.plot([], [], color="black", label=_STATED["value"], **style)
    axes.plot(x, stated.y, color=colour, zorder=4, clip_on=False, **style)


def _shifted(axes: "Axes", points: float) -> "Transform":
    from matplotlib.transforms import ScaledTranslation

    return axes.transData + ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)


def _ylabel(panel: Panel) -> str:
    return panel.ylabel or getattr(panel, "y", "Density" if isinstance(panel, Histogram) else "")


def _series(table: pd.DataFrame, by: str | None) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in table.groupby(by, sort=False, dropna=False)] if by else [("", table)]


def _reach(found: pd.DataFrame) -> np.ndarray:
    return (found["high"] - found["mean"]).to_numpy()


def _fill(name: str, order: Places) -> dict[str, Any]:
    index = order.setdefault(name, len(order))
    hatch = _HATCHES[index % len(_HATCHES)]
    return {
        "color": look(index)["color"],
        "hatch": hatch,
        "edgecolor": "white",
        "linewidth": 0.4,
        "label": literal(name),
    }


def _dash(axes: "Axes", rows: pd.DataFrame, x: str, y: str, colour: str, label: str = "") -> None:
    found = means(rows, y, [x]).sort_values(x)
    axes.plot(found[x], found["mean"], "--", color=colour, linewidth=1, label=literal(label), zorder=3)


def _whole_ticks(axes: "Axes", panel: _Plot) -> None:
    if pd.api.types.is_integer_dtype(panel.table[panel.x]) and not panel.log_x:
        axes.locator_params(axis="x", integer=True)


def literal(text: str) -> str:
    """Return text that Matplotlib shows as it is: it reads $ as mathematics, and hides a label that starts with _."""
    text = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
