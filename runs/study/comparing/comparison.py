"""Running a comparison: protocols and references over the same seeds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from xxhash import xxh3_64_hexdigest

from d2demu.agents import Protocol
from d2demu.runs.record.air_load import NOTED_EXCESS
from d2demu.runs.scenario import ScenarioSource, load_scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.sources import input_files
from d2demu.runs.study.cluster import Cluster
from d2demu.runs.study.comparing import ranking
from d2demu.runs.study.comparing.candidates import Candidate, CommonScenario
from d2demu.runs.study.comparing.measures import METRICS, measure_references, measure_run
from d2demu.runs.study.conducting import Progress, Report, conduct, warn_of
from d2demu.runs.study.experiments import Experiment, Point, Runs, Trials
from d2demu.runs.study.folder import open_study
from d2demu.runs.study.planning import plan
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest


@dataclass(frozen=True)
class Comparison(Report):
    """The tables of a comparison of protocols."""

    ranking: pd.DataFrame
    """A row for each protocol, best first: `rank`, `protocol`, each metric's mean, and its `terms`."""
    differences: pd.DataFrame
    """A row for each other protocol and metric, less the `baseline`'s: `mean`, `low`, `high`, `n` and `relative`."""
    references: pd.DataFrame
    """The `greedy` placement and the `bound`. They know demand and contacts, so they are not protocols."""
    runs: pd.DataFrame
    """A row for each run: `protocol`, `replication`, `seed`, the metrics and `digest`."""
    _printed = ("ranking", "differences", "references")


def compare(
    scenario: ScenarioSource,
    protocols: Sequence[str | type[Protocol]] | None = None,
    *,
    replications: int = 5,
    baseline: str | None = None,
    references: bool = True,
    seed: int | None = None,
    overrides: Mapping[str, object] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Rank protocols on the same movement, requests and total storage. By default, all that can run in the scenario.

    Bad input raises `InputError` before anything runs. A run that fails gives a warning, and is in `failures`.
    """
    cluster = Cluster(workers, scheduler)
    if type(replications) is not int or replications < 1:
        raise InputError(f"replications: expected a whole number from 1, but got {replications!r}.")
    written = load_scenario(scenario, overrides, seed)
    common = CommonScenario(written)
    listed = [protocols] if isinstance(protocols, str | type) else protocols
    candidates = common.candidates(None if listed is None else [_reference(entry) for entry in listed])
    names = [candidate.name for candidate in candidates]
    if baseline is not None and baseline not in names:
        raise InputError(f'baseline: "{baseline}" is not among the protocols compared. {suggest(baseline, names)}')
    tasks, notes = plan(_experiments(common, candidates, replications, references), written.seed)

    title = Path(written.origin).stem
    # Each scenario has a default folder of its own, where other protocols may follow and reuse the runs.
    mark = xxh3_64_hexdigest(repr(as_table(written)).encode())[:6]
    folder = Path("results", f"compare-{re.sub(r'[^A-Za-z0-9_-]', '_', title)}-{mark}") if out is None else Path(out)
    with open_study(folder) as store:
        found = conduct(tasks, store, cluster, overwrite=overwrite or out is None, progress=progress)
        # Means over different seeds would not be on equal terms.
        broken = {failure.labels.get("protocol") for failure in found.failures}
        runs = found.tables["runs"].reindex(columns=["protocol", "replication", "seed", *METRICS, "digest"])
        whole = runs[~runs["protocol"].isin(broken)]
        table = ranking.rank(whole)
        table["terms"] = table["protocol"].map({candidate.name: candidate.terms for candidate in candidates})
        order = table["protocol"].tolist()
        changes = ranking.differences(
            whole, order, baseline if baseline and baseline in order else next(iter(order), "")
        )
        levels = ranking.reference_means(found.tables.get("reference_runs", pd.DataFrame()))
        for name, frame in (("ranking", table), ("differences", changes), ("references", levels)):
            store.write_table(name, frame)
        measured = table["net_offloading"].notna().any()
        files = store.write_figure(ranking.figure(title, whole, order, levels)) if measured else []
    notes = [*common.notes, *notes, *(f"{name} is not ranked, since a run failed." for name in names if name in broken)]
    if order and not measured:
        notes.append("No request was made after the warm-up, so nothing is ranked. Lengthen the run.")
    if references and levels.empty and None not in broken:
        notes.append("The references are left out: this scenario has too many requests and files for them.")
    if not levels.empty and common.resolved.catalogue.watched[0] < 1:
        notes.append("The references assume that every video is watched to its end, so here they are only a guide.")
    notes += _above_the_bound(table, levels) + _overloading(table)
    warn_of(found.failures, folder)
    return Comparison(folder, files, found.failures, found.computed, found.reused, notes, table, changes, levels, runs)


def _reference(entry: object) -> str:
    if not isinstance(entry, str | type):
        raise InputError(f'protocols: {entry!r:.60} is neither a name nor a class. Give one like "mine.py:Mine".')
    return plugins.reference_to(entry) if isinstance(entry, type) else entry


def _experiments(
    common: CommonScenario, candidates: Sequence[Candidate], replications: int, references: bool
) -> list[Experiment]:
    points = [Point({"protocol": candidate.name}, candidate.settings()) for candidate in candidates]
    experiments: list[Experiment] = [
        Runs("runs", common.resolved.scenario, points, measure_run, replications, {}, "summary")
    ]
    if references:
        settings = {"table": common.table, "folder": str(common.folder), "inputs": list(input_files(common.resolved))}
        experiments.append(Trials("reference_runs", measure_references, [Point({}, settings)], replications))
    return experiments


def _overloading(table: pd.DataFrame) -> list[str]:
    rows = table[table["air_excess"] >= NOTED_EXCESS]
    shares = ", ".join(f"{name} {share:.0%}" for name, share in zip(rows["protocol"], rows["air_excess"], strict=True))
    remedy = 'The ideal channel flatters them: set radio.channel = "wifi"'
    return [f"No shared medium could carry this share of the D2D airtime: {shares}. {remedy}."] if shares else []


def _above_the_bound(table: pd.DataFrame, levels: pd.DataFrame) -> list[str]:
    bounds = levels["offloading"][levels["reference"] == "bound"]
    above = table["protocol"][table["offloading"] > bounds.max()].tolist() if len(bounds) else []
    reason = "The bound holds for the expected offloading of caches that never change, and these do change"
    return [f"Above the bound: {', '.join(above)}. {reason}."] if above else []
