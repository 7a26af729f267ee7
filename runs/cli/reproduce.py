"""`d2demu reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2demu.runs.cli.options import AsJson, option
from d2demu.runs.cli.studying import Replace, Scheduler, StudyOut, Workers, present, study_progress
from d2demu.runs.cli.terminal import console

if TYPE_CHECKING:
    from d2demu.runs.study.reproducing import Reproduction

_COLOURS = {"reproduced": "green", "trend only": "yellow", "not reproduced": "red"}


def command(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="ccsb, dgpa, partition, shapley or ufc.")],
    quick: Annotated[bool, typer.Option("--quick", help="A smaller study, with wider intervals.")] = False,
    social: Annotated[Path | None, option("FILE", "Ties, for a paper that uses real ones.")] = None,
    communities: Annotated[Path | None, option("FILE", "Their communities.")] = None,
    contacts: Annotated[Path | None, option("FILE", "Contacts, for a paper that uses them.")] = None,
    seed: Annotated[int, option("S", "The replications' seeds derive from it.", min=0)] = 1,
    times: Annotated[int, option("N", "Make N times the replications, for narrower intervals.", min=1)] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: StudyOut = None,
    overwrite: Replace = False,
    redraw: Annotated[bool, typer.Option("--redraw", help="Run nothing: use the tables in the folder.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run a paper's study, draw its figures, and judge its claims."""
    from d2demu.runs.study.reproducing import reproduce

    files = {"social": social, "communities": communities, "contacts": contacts}
    with study_progress(paper) as progress:
        done = reproduce(
            paper,
            quick=quick,
            out=out,
            inputs={option: file for option, file in files.items() if file},
            seed=seed,
            times=times,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            redraw=redraw,
            progress=progress,
        )
    present(done, _show, as_json=as_json)


def _show(done: "Reproduction") -> None:
    from rich.box import HORIZONTALS
    from rich.table import Column, Table
    from rich.text import Text

    if not done.claims:
        return
    heads = (Column(head, overflow="fold") for head in ("Fig.", "Claim", "Paper", "Measured [95%]", "Verdict"))
    table = Table(*heads, box=HORIZONTALS, show_lines=True)
    for claim in done.claims:
        stated = Text.assemble(claim.claim, (f"\nRests on: {claim.rests_on}" if claim.rests_on else "", "dim"))
        verdict = Text(claim.verdict, _COLOURS.get(claim.verdict, ""))
        measured = claim.measured + (f"\nShare of the claim: {claim.share_text}" if claim.share_text else "")
        table.add_row(claim.figure, stated, claim.paper, Text(measured), verdict)
    screen = console()
    screen.print(done.title + " (quick study)" * done.quick, style="bold")
    screen.print(table)
    screen.print(f"Figures, tables and claims are in {done.folder}")
