"""`d2demu run`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from d2demu.runs.cli.options import (
    AsJson,
    Assignments,
    Out,
    Overwrite,
    ScenarioArgument,
    Seed,
    fresh_folder,
    read_scenario,
)
from d2demu.runs.cli.terminal import console, print_json, progress_bar, say, size_text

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


def command(
    scenario: ScenarioArgument,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=256, help="Worker processes; 0 stays in this one. Default: as many as pay."
        ),
    ] = None,
    seed: Seed = None,
    assignments: Assignments = None,
    record: Annotated[Literal["summary", "requests", "all"], typer.Option(help="Which tables to keep.")] = "requests",
    record_agents: Annotated[
        str | None, typer.Option(metavar="IDS", help="Record all, but only for these agents, as in 3,10-19.")
    ] = None,
    record_kinds: Annotated[
        str | None, typer.Option(metavar="KINDS", help="Record all, but only these kinds, as in cache,links,Get.")
    ] = None,
    record_window: Annotated[
        str | None, typer.Option(metavar="FROM..TO", help="Record all, but only in this window, as in 1min..90s.")
    ] = None,
    wire: Annotated[
        Literal["remote", "all"],
        typer.Option(help="Which messages go through the broker: those between workers, or all."),
    ] = "remote",
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run a scenario, and keep its tables in a run folder."""
    from d2demu.runs.engine.sharding import busy_workers
    from d2demu.runs.record.limits import parse_limits
    from d2demu.runs.running import run
    from d2demu.runs.scenario.setting import Setting

    limits = (record_agents, record_kinds, record_window)
    kept = record if limits == (None, None, None) else parse_limits(*limits)
    with redirect_stdout(sys.stderr):
        setting = Setting(read_scenario(scenario, assignments, seed))
    for note in setting.notes:
        say(f"note: {note}")
    if workers is None:
        workers = busy_workers(setting) or int(wire == "all")
        say(f"Using --workers {workers}: more would not make this scenario faster here.")
    name = Path(scenario).stem
    folder = out or fresh_folder(name)
    try:
        with progress_bar(name, "s") as progress:
            result = run(setting, workers, record=kept, wire=wire, out=folder, overwrite=overwrite, progress=progress)
    except KeyboardInterrupt:
        say(f"Interrupted. What was recorded is in {folder}, marked incomplete.")
        raise typer.Exit(130) from None
    if as_json:
        say(f"Run folder: {folder}")
        print_json(result.summary)
    else:
        _show(result.summary, name, workers, folder)


def _show(summary: dict[str, Any], name: str, workers: int, folder: Path) -> None:
    from rich.table import Table

    screen = console()
    where = f"{workers} worker{'s' * (workers > 1)} and a broker" if workers else "one process"
    span = f"{summary['duration_s']:,.10g} s emulated in {summary['wall_s']:.1f} s"
    screen.print(f"{name}: {summary['agents']:,} agents, {span} on {where}")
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
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table

    table = Table(
        "Served by", *(Column(head, justify="right") for head in ("Requests", "Share", "Bytes")), box=SIMPLE_HEAD
    )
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
    if summary["requests"]:
        offloaded = (
            f"{size_text(summary['offloaded_bytes'])} ({summary['offloading']:.1%} of requests) never crossed a cell"
        )
        facts.append(("Offloaded", offloaded))
    facts.append(("Control", f"{size_text(control['d2d'])} over D2D, {size_text(control['cellular'])} cellular"))
    d2d, cellular = (sum(summary["file_bytes"][c][p] for p in ("refill", "push")) for c in ("d2d", "cellular"))
    if d2d or cellular:
        facts.append(("Refills", f"{size_text(d2d)} over D2D, {size_text(cellular)} cellular"))
    facts.append(("Messages", ", ".join(f"{messages[fate]:,} {fate}" for fate in ("delivered", "dropped", "brokered"))))
    facts.append(("Links", f"{summary['links']['up']:,} came up, {summary['links']['down']:,} went down"))
    if summary["warm_up_s"]:
        facts.append(("Warm-up", f"the first {summary['warm_up_s']:,g} s count only in messages and links"))
    return facts
