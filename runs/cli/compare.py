"""`d2demu compare`."""

import math
from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    "fill": ("first\nfill", ".1%"),
    "break_even_s": ("paid\nafter (s)", ",.6g"),
}
_SERVICE = {
    "offloading": ("requests\noffloaded", ".1%"),
    "unserved": ("unserved", ".1%"),
    "delay_s": ("delay\n(s)", ".4g"),
    "fairness": ("upload\nfairness", ".2f"),
}
_ENERGY_TITLE = "Energy per request (J)"
_ENERGY = {
    "energy_j": ("sending", ".4g"),
    "receive_j": ("receiving", ".4g"),
    "idle_j": ("idling", ".4g"),
    "total_j": ("total", ".4g"),
}


def command(
    scenario: ScenarioArgument,
    protocols: Annotated[
        list[str] | None, option("NAME", "A built-in name or mine.py:Mine. Repeatable. Default: all.", "--protocol")
    ] = None,
    replications: Annotated[int, option("N", "How many seeds each protocol gets.", min=1)] = 5,
    baseline: Annotated[str | None, option("NAME", "Take differences from this protocol. Default: the best.")] = None,
    references: Annotated[bool, typer.Option(help="Work out the greedy placement and the upper bound.")] = True,
    refill_price: Annotated[float, option("P", "What a byte refilled from a station costs, in requested bytes.")] = 1.0,
    copy_price: Annotated[float, option("P", "What a byte copied between peers costs, in requested bytes.")] = 0.0,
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
            refill_price=refill_price,
            copy_price=copy_price,
            out=out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    present(done, partial(_show, replications), as_json=as_json)


def _show(replications: int, done: "Comparison") -> None:
    rows = done.ranking.to_dict("records")
    tables = [_ranking(done, replications)]
    if any(row["ranked_on"] == "backhaul" for row in rows):
        backhaul = new_table("protocol", "net saving", "refills", title="Ranking on the backhaul")
        for row in sorted(rows, key=itemgetter("backhaul_rank")):
            shares = (_text(row[metric], ".1%") for metric in ("backhaul_saving", "backhaul_refills"))
            backhaul.add_row(f"{row['backhaul_rank']:>2} {_label(row)}", *shares)
        tables.append(backhaul)
    stalls = {"stall_s": ("stalled\n(s)", ".3g")} if done.ranking["stall_s"].notna().any() else {}
    for title, columns in (("Savings and costs", _COSTS), ("Service", _SERVICE | stalls), (_ENERGY_TITLE, _ENERGY)):
        table = new_table("protocol", *(head for head, _ in columns.values()), title=title)
        for row in rows:
            table.add_row(_label(row), *(_cell(row, metric, form) for metric, (_, form) in columns.items()))
        tables.append(table)
    screen = console()
    screen.print(*tables)
    for row in (row for row in rows if row["terms"]):
        screen.print(f"{row['protocol']}: {row['terms']}")
    screen.print(f"{done.computed:,} runs made, {done.reused:,} reused. Tables and plots are in {done.folder}")


def _ranking(done: "Comparison", replications: int) -> "Table":
    from d2demu.runs.study.comparing.ranking import REFERENCES

    changes = done.differences[done.differences["metric"] == "net_offloading"]
    gaps = {row["protocol"]: row for row in changes.to_dict("records")}
    heads = ["net\noffloading", "gross"]
    if gaps:
        heads += [f"points over\n{changes['baseline'].iloc[0]}", *["95% interval"] * (replications > 1)]
    seeds = f"over {replications} paired seeds" if replications > 1 else "on one seed"
    table = new_table("protocol", *heads, title=f"Ranking {seeds}, after a warm-up of {done.warm_up_s:,g} s")
    for row in done.ranking[done.ranking["ranked_on"] == "air"].to_dict("records"):
        cells = [_text(row["net_offloading"], ".1%"), _text(row["byte_offloading"], ".1%")]
        if replications > 1:
            cells[0] += f" ± {_text(100 * (row['net_high'] - row['net_offloading']), '.1f')}"
        if gap := gaps.get(row["protocol"]):
            mean, low, high = (_text(100 * gap[key], "+.1f") for key in ("mean", "low", "high"))
            cells += [mean, *[f"{low} to {high}"] * (replications > 1)]
        table.add_row(f"{row['rank']:>2} {_label(row)}", *cells)
    table.add_section()
    for row in done.references.to_dict("records"):
        table.add_row(f"ref. {row['reference']}", *[_text(row["net_offloading"], ".1%")] * 2)
    table.caption = f"A refilled byte costs {done.refill_price:g}, and a copied one {done.copy_price:g}."
    if len(done.references):
        table.caption += f"\nReferences, not protocols: the {' and the '.join(REFERENCES.values())}."
    return table


def _label(row: Mapping[Any, Any]) -> str:
    from d2demu.runs.study.comparing.ranking import label_of

    return label_of(row)


def _cell(row: Mapping[Any, Any], metric: str, form: str) -> str:
    never = metric == "break_even_s" and math.isnan(row[metric]) and not math.isnan(row["fill"])
    return "not yet" if never else _text(row[metric], form)


def _text(number: float, form: str) -> str:
    return "none" if math.isnan(number) else format(number, form)
