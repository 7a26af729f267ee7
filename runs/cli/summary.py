"""A run's summary, for a terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2demu.runs.cli.terminal import console, new_table, size_text
from d2demu.runs.record.terms import terms_of
from d2demu.world.compiled import core

if TYPE_CHECKING:
    from rich.table import Table

_SERVED = {
    "self": "own cache",
    "peer": "a peer",
    "helper": "a helper",
    "edge": "station's cache",
    "backhaul": "backhaul",
    "failed": "nobody (failed)",
    "open": "still open",
}


def show(summary: dict[str, Any], name: str, workers: int | None, folder: Path) -> None:
    """Print a summary. `workers` is None for a run that was finished earlier."""
    from rich.table import Table

    screen = console()
    where = f" on {workers} worker{'s' * (workers > 1)} and a broker" if workers else " on one process" * (workers == 0)
    span = f"{summary['duration_s']:,.10g} s emulated in {summary['wall_s']:.1f} s"
    form = ", with the core as plain Python" if workers is not None and core() == "python" else ""
    screen.print(f"{name}: {summary['agents']:,} agents, {span}{where}{form}")
    if summary["requests"]:
        screen.print(_served(summary))
    else:
        screen.print()
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    facts.add_column(overflow="fold")
    for label, text in (*_facts(summary), ("Digest", summary["digest"]), ("Folder", str(folder))):
        facts.add_row(label, text)
    screen.print(facts)


def _served(summary: dict[str, Any]) -> "Table":
    table = new_table("Served by", "Requests", "Share", "Bytes")
    for key, label in _SERVED.items():
        count = summary["served"][key]
        table.add_row(
            label, f"{count:,}", f"{count / summary['requests']:.1%}", size_text(summary["served_bytes"][key])
        )
    return table


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    delay, messages, control = summary["delay_s"], summary["messages"], summary["control_bytes"]
    facts = []
    if delay["p50"] is not None:
        facts.append(("Delay", ", ".join(f"{key} {delay[key]:g} s" for key in ("p50", "p90", "p99", "max"))))
    if (video := summary.get("streaming")) and video["started"]:
        for label, key in (("Start-up", "startup_s"), ("Stalled", "stall_s")):
            facts.append((label, ", ".join(f"{name} {video[key][name]:g} s" for name in ("p50", "p90", "p99", "max"))))
    if video:
        counts = "{started:,} started, {stalled:,} of them stalled, {not_started:,} did not start".format_map(video)
        facts.append(("Videos", counts))
    if summary["requests"]:
        offloaded = (
            f"{size_text(summary['offloaded_bytes'])} ({summary['offloading']:.1%} of requests) never crossed a cell"
        )
        facts.append(("Offloaded", offloaded))
    facts.append(("Control", f"{size_text(control['d2d'])} over D2D, {size_text(control['cellular'])} cellular"))
    d2d, cellular = (sum(summary["file_bytes"][c][p] for p in ("refill", "push")) for c in ("d2d", "cellular"))
    if d2d or cellular:
        facts.append(("Refills", f"{size_text(d2d)} over D2D, {size_text(cellular)} cellular"))
    if energy := summary.get("energy"):
        spent = (("receive_j", "receiving"), ("idle_j", "idling"))
        parts = (f"{energy[key]:,.2f} J {use}" if energy[key] else f"{use} free" for key, use in spent)
        facts.append(("Energy", ", ".join([f"{energy['transmit_j']:,.2f} J sending", *parts])))
    facts.append(("Messages", ", ".join(f"{messages[fate]:,} {fate}" for fate in ("delivered", "dropped", "brokered"))))
    facts.append(("Links", f"{summary['links']['up']:,} came up, {summary['links']['down']:,} went down"))
    if summary["warm_up_s"]:
        facts.append(("Warm-up", f"the first {summary['warm_up_s']:,g} s count only in messages and links"))
    if terms := terms_of(summary):
        facts.append(("Terms", "; ".join(f"{term}: {meaning}" for term, meaning in terms.items())))
    if "resumed_at" in summary:
        facts.append(("Resumed", f"at {summary['resumed_at']:,.10g} s"))
    if "lag_s" in summary:
        lag = summary["lag_s"]
        facts.append(("Lag", f"at most {lag['max']:g} s behind the wall clock, and {lag['final']:g} s at the end"))
    return facts
