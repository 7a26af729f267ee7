"""Running a paper's study, and writing its figures and its table of claims."""

import json
import math
import pkgutil
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from os import PathLike
from pathlib import Path

import pandas as pd

from d2demu.runs.study import papers
from d2demu.runs.study.claims import Claim
from d2demu.runs.study.cluster import Cluster
from d2demu.runs.study.conducting import Failure, Findings, Progress, conduct
from d2demu.runs.study.displays import Plotted, study_html
from d2demu.runs.study.folder import StudyFolder, open_study
from d2demu.runs.study.intervals import ESTIMATE
from d2demu.runs.study.paper import Order, Paper
from d2demu.runs.study.planning import Task, plan
from d2demu.world.errors import InputError, suggest

_HEADS = {
    "figure": "Fig.",
    "claim": "Claim",
    "paper": "Paper",
    "measured": "Measured [95%]",
    "share_text": "Share of the claim",
    "verdict": "Verdict",
    "rests_on": "Rests on",
}


@dataclass(frozen=True)
class Reproduction(Plotted):
    """A paper's study: its tables by experiment, its figures and its judged claims."""

    title: str
    quick: bool
    folder: Path
    tables: Mapping[str, pd.DataFrame]
    claims: Sequence[Claim]
    """Empty if a run failed: verdicts from only the runs that survive could be biased."""
    figures: Sequence[Path]
    failures: Sequence[Failure]
    notes: Sequence[str]

    def _repr_html_(self) -> str:
        claims = pd.DataFrame([{head: getattr(claim, key) for key, head in _HEADS.items()} for claim in self.claims])
        return study_html([(self.title, claims)], self.figures, self.notes, len(self.failures))

    def summary(self) -> dict[str, object]:
        """Return what `reproduce --json` prints."""
        return {
            "title": self.title,
            "quick": self.quick,
            "folder": str(self.folder),
            "claims": [_row(claim) for claim in self.claims],
            "figures": [str(path) for path in self.figures],
            "failed": len(self.failures),
        }


def reproduce(
    paper: str | Paper,
    *,
    quick: bool = False,
    out: str | PathLike[str] | None = None,
    inputs: Mapping[str, str | PathLike[str]] | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    redraw: bool = False,
    progress: Progress | None = None,
    times: int = 1,
) -> Reproduction:
    """Run a paper's study in `out`, by default results/NAME or results/NAME-quick, or resume it there.

    `inputs` gives the user's files by option, such as "social". With `redraw` nothing runs: figures and claims are
    made from the tables that `out` holds, whichever code measured them. `times` multiplies the replications of every
    experiment, which narrows the intervals. Runs that the folder already holds are reused.

    Bad input raises `InputError` before anything runs. A run that fails raises nothing: look at `failures`.
    """
    name, paper = (paper, find_paper(paper)) if isinstance(paper, str) else ("paper", paper)
    cluster = Cluster(0) if redraw else Cluster(workers, scheduler)
    if times < 1:
        raise InputError(f"times: expected a whole number from 1, but got {times}.")
    experiments = paper.experiments(Order(quick, _inputs(name, paper, inputs or {})))
    tasks, notes = plan([replace(each, replications=times * each.replications) for each in experiments], seed)
    folder = Path("results", name + "-quick" * quick) if out is None else Path(out)
    with open_study(folder) as store:
        found = (
            _read(tasks, store) if redraw else conduct(tasks, store, cluster, overwrite=overwrite, progress=progress)
        )
        if found.failures:
            return Reproduction(paper.title, quick, folder, found.tables, [], [], found.failures, notes)
        claims = paper.claims(found.tables)
        files = [path for figure in paper.figures(found.tables) for path in store.write_figure(figure)]
        done = Reproduction(paper.title, quick, folder, found.tables, claims, files, [], notes, _drawn=store.drawn)
        store.write_csv("claims", pd.DataFrame([_row(claim) for claim in claims]))
        store.write_text("claims.md", _markdown(claims))
        store.write_text("claims.json", json.dumps(done.summary(), indent=2) + "\n")
        return done


def find_paper(name: str) -> Paper:
    """Return the bundled paper of that name, or raise `InputError`."""
    known = [module.name for module in pkgutil.iter_modules(papers.__path__) if not module.name.startswith("_")]
    if name not in known:
        raise InputError(f'there is no paper "{name}". {suggest(name, known)}')
    paper: Paper = import_module(f"{papers.__name__}.{name}").PAPER
    return paper


def _inputs(name: str, paper: Paper, given: Mapping[str, str | PathLike[str]]) -> dict[str, Path]:
    for option, file in given.items():
        if option not in paper.inputs:
            raise InputError(f'--{option}: the study of "{name}" has no use for this file. Leave the option out.')
        if not Path(file).is_file():
            raise InputError(f"--{option}: there is no file {file}.")
    return {option: Path(file).resolve() for option, file in given.items()}


def _read(tasks: Sequence[Task], store: StudyFolder) -> Findings:
    files = {task.experiment: store.folder / f"{task.experiment}.parquet" for task in tasks}
    whole = all(file.is_file() for file in files.values()) and not (store.folder / "failures.csv").exists()
    if not whole or not store.holds(task.identity for task in tasks):
        raise InputError(
            f"{store.folder} does not hold this study, finished. Give --redraw the options that it was run with."
        )
    return Findings({name: pd.read_parquet(file) for name, file in files.items()}, [], 0, len(tasks))


def _row(claim: Claim) -> dict[str, object]:
    numbers = {key: getattr(claim.interval, key, math.nan) for key in ESTIMATE}
    for key, end in (("share", "mean"), ("share_low", "low"), ("share_high", "high")):
        numbers[key] = getattr(claim.share, end, math.nan)
    texts = {key: getattr(claim, key) for key in _HEADS if key != "share_text"}
    return texts | {key: number if math.isfinite(number) else None for key, number in numbers.items()}


def _markdown(claims: Sequence[Claim]) -> str:
    rows = [list(_HEADS.values()), ["---"] * len(_HEADS)]
    rows += [[re.sub(r"([\\|<*`])", r"\\\1", " ".join(str(getattr(c, key)).split())) for key in _HEADS] for c in claims]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
