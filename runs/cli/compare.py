"""`d2demu compare`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2demu.runs.cli.options import AsJson, Assignments, ScenarioArgument, Seed, option, read_scenario
from d2demu.runs.cli.studying import Replace, Scheduler, Workers, present, study_progress
from d2demu.runs.cli.terminal import console, new_table

if TYPE_CHECKING:
    from rich.table import Table

    from d2demu.runs.study.comparing.comparison import Comparison

_COSTS = {
    "radio_saving": ("radio\nsaving", ".1%"),
    "backhaul_saving": ("backhaul\nsaving", ".1%"),
    "refills": ("refills", ".1%"),
    "copies": ("peer\ncopies", ".2f"),
    "delay_s": ("delay\n(s)", ".4g"),
    "fairness": ("upload\nfairness", ".2f"),
}
_ENERGY = {"energy_j": "sending", "receive_j": "receiving", "idle_j": "idling", "total_j": "total"}


def command(
    scenario: ScenarioArgument,
    protocols: Annotated[
        list[str] | None, option("NAME", "A built-in name or mine.py:Mine. Repeatable. Default: all.", "--protocol")
    ] = None,
    replications: Annotated[int, option("N", "How many seeds each protocol gets.", min=1)] = 5,
    baseline: Annotated[str | None, option("NAME", "Take differences from this protocol. Default: the best.")] = None,
    references: Annotated[bool, typer.Option(help="Work out the greedy placement and the upper bound.")] = True,
    seed: Seed = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, option("DIR", "Where to write, or resume. Default: a folder in results/.")] = None,
    overwrite: Replace = False,
    as_json: AsJson = False,
) -> None:
    """Rank protocols on the same movement, requests and total storage. Run it again to resume."""
    from d2demu.runs.study.comparing.comparison import compare

    with study_progress("compare") as progress:
        done = compare(
            read_scenario(scenario, assignments, seed),
            [name.strip() for entry in protocols for name in entry.split(",")] if protocols else None,
            replications=replications,
            baseline=baseline,
            references=references,
            out=out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    present(done, partial(_show, replications), as_json=as_json)


def _show(replications: int, done: "Comparison") -> None:
    costs = new_table("protocol", *(head for head, _ in _COSTS.values()), title="Savings and costs, per request")
    for row in done.ranking.to_dict("records"):
        costs.add_row(row["protocol"], *(_text(row[metric], form) for metric, (_, form) in _COSTS.items()))
    energy = new_table("protocol", *_ENERGY.values(), title="Energy per request (J)")
    for row in done.ranking.to_dict("records"):
        energy.add_row(row["protocol"], *(_text(row[metric], ".4g") for metric in _ENERGY))
    screen = console()
    screen.print(_ranking(done, replications), costs, energy)
    for name, terms in zip(done.ranking["protocol"], done.ranking["terms"], strict=True):
        if terms:
            screen.print(f"{name}: {terms}")
    screen.print(f"{done.computed:,} runs made, {done.reused:,} reused. Tables and the plot are in {done.folder}")


def _ranking(done: "Comparison", replications: int) -> "Table":
    from d2demu.runs.study.comparing.ranking import REFERENCES

    changes = done.differences[done.differences["metric"] == "net_offloading"]
    gaps = {row["protocol"]: row for row in changes.to_dict("records")}
    heads = ["net\noffloading", "offloading"]
    if gaps:
        heads += [f"net less\n{changes['baseline'].iloc[0]}", *["95% interval"] * (replications > 1)]
    title = f"Ranking over {replications} paired seeds" if replications > 1 else "Ranking on one seed"
    table = new_table("protocol", *heads, title=title)
    for row in done.ranking.to_dict("records"):
        cells = [_text(row["net_offloading"], ".1%"), _text(row["offloading"], ".1%")]
        if gap := gaps.get(row["protocol"]):
            mean, low, high = (_text(100 * gap[key], "+.1f") for key in ("mean", "low", "high"))
            cells += [f"{mean} points", *[f"{low} to {high}"] * (replications > 1)]
        table.add_row(f"{row['rank']:>2} {row['protocol']}", *cells)
    table.add_section()
    for row in done.references.to_dict("records"):
        table.add_row(f"ref. {row['reference']}", _text(row["net_offloading"], ".1%"), _text(row["offloading"], ".1%"))
    if len(done.references):
        table.caption = f"References, not protocols: the {' and the '.join(REFERENCES.values())}."
    return table


def _text(number: float, form: str) -> str:
    return "none" if math.isnan(number) else format(number, form)
