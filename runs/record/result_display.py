"""A run's summary as a table and a plot."""

from collections.abc import Mapping
from io import BytesIO
from typing import TYPE_CHECKING, Any

from d2demu.runs.record import display
from d2demu.runs.record.terms import term_note, terms_of
from d2demu.world.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_over_time(intervals: "pd.DataFrame", column: str, axes: "Axes | None") -> "Axes":
    """Draw a column of a run's intervals, on new axes if none are given. Raises `InputError` if there is none."""
    if intervals.empty:
        raise InputError("this run has no requests, so there is nothing to plot.")
    if column not in intervals:
        raise InputError(f'there is no column "{column}" to plot. {suggest(column, intervals.columns.tolist())}')
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(5, 3), layout="constrained")[1]
    axes.plot(intervals["time"], intervals[column], marker=".")
    axes.set(xlabel="Start of the interval (s)", ylabel=column)
    axes.update_datalim([(intervals["time"].iloc[0], 0)])
    return axes


def summary_html(summary: Mapping[str, Any], intervals: "pd.DataFrame") -> str:
    """Return a complete run's totals, its offloading over time, and its terms and notes."""
    from matplotlib.figure import Figure

    requests = summary["requests"]
    span = f"{summary['agents']:,} agents, {summary['duration_s']:,.10g} s, {requests:,} requests."
    parts = [display.paragraph(f"{span} Digest {summary['digest']}.")]
    if requests:
        served = summary["served"].items()
        rows = [
            (source, f"{n:,}", f"{n / requests:.1%}", f"{summary['served_bytes'][source]:,}") for source, n in served
        ]
        figure, png = Figure((5, 2.4), layout="constrained"), BytesIO()
        plot_over_time(intervals, "offloading", figure.add_subplot())
        figure.savefig(png, format="png", dpi=150)
        parts.append(display.table(("Served by", "Requests", "Share", "Bytes"), rows))
        parts.append(display.picture(png.getvalue(), "Offloading over time", 500))
    return "".join(parts) + display.notes([*map(term_note, terms_of(summary)), *summary.get("notes", ())])
