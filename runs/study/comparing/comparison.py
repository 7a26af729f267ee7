"""Running a comparison: protocols and references over the same seeds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from xxhash import xxh3_64_hexdigest

from d2demu.agents import Protocol
from d2demu.runs.record.air_load import OVERLOADED
from d2demu.runs.record.tables import Level
from d2demu.runs.scenario import Scenario, ScenarioSource, load_scenario
from d2demu.runs.scenario.loading import as_table
from d2demu.runs.scenario.sources import input_files
from d2demu.runs.study.cluster import Cluster
from d2demu.runs.study.comparing import plots, ranking
from d2demu.runs.study.comparing.candidates import Candidate, CommonScenario
from d2demu.runs.study.comparing.measures import METRICS, TERMS, measure_references, measure_run
from d2demu.runs.study.comparing.notes import on_advantages, on_overloading, on_settling, on_stalls, on_the_bound
from d2demu.runs.study.comparing.prices import Prices
from d2demu.runs.study.comparing.tuning import first_release_settings
from d2demu.runs.study.conducting import Progress, Report, conduct, warn_of
from d2demu.runs.study.experiments import Experiment, Point, Runs, Trials
from d2demu.runs.study.folder import StudyFolder, open_study
from d2demu.runs.study.planning import plan
from d2demu.runs.study.run_notes import gather
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest


@dataclass(frozen=True)
class Comparison(Report):
    """The tables of a comparison of protocols."""

    ranking: pd.DataFrame
    """A row for each protocol, best first: `rank`, `backhaul_rank`, `protocol`, each metric's mean, its `terms`."""
    differences: pd.DataFrame
    """A row for each other protocol and metric, less the `baseline`'s: `mean`, `low`, `high`, `n` and `relative`."""
    references: pd.DataFrame
    """The `greedy` placement and the `bound`. They know demand and contacts, so they are not protocols."""
    runs: pd.DataFrame
    """A row for each run: `protocol`, `replication`, `seed`, the metrics and `digest`."""
    warm_up_s: float = 0.0
    """The start of each run, which counts only in `fill` and `break_even_s`."""
    refill_price: float = 1.0
    """What a byte of a refill cost, in bytes of a request."""
    copy_price: float = 0.0
    """What a byte copied between peers cost."""
    _printed = ("ranking", "differences", "references")

    def summary(self) -> dict[str, object]:
        """Return what the command prints with `--json`. A missing or infinite number is `None`."""
        return super().summary() | {key: getattr(self, key) for key in ("warm_up_s", "refill_price", "copy_price")}


def compare(
    scenario: ScenarioSource,
    protocols: Sequence[str | type[Protocol]] | None = None,
    *,
    replications: int = 5,
    baseline: str | None = None,
    references: bool = True,
    refill_price: float = 1.0,
    copy_price: float = 0.0,
    seed: int | None = None,
    overrides: Mapping[str, object] | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Rank protocols on the same movement, requests and total storage. By default, all that can run in the scenario.

    The warm-up is the scenario's, or else half of the run. A byte of a refill from a station costs `refill_price`,
    and one copied between peers `copy_price`. Other prices reuse the runs.

    Bad input raises `InputError` before anything runs. A run that fails gives a warning, and is in `failures`.
    """
    cluster, prices = Cluster(workers, scheduler), Prices(refill_price, copy_price)
    if type(replications) is not int or replications < 1:
        raise InputError(f"replications: expected a whole number from 1, but got {replications!r}.")
    written = load_scenario(scenario, overrides, seed)
    given_s = _given_warm_up(scenario, overrides, written)
    common = CommonScenario(written, given_s)
    listed = [protocols] if isinstance(protocols, str | type) else protocols
    candidates = common.candidates(None if listed is None else [_reference(entry) for entry in listed])
    names = [candidate.name for candidate in candidates]
    if baseline is not None and baseline not in names:
        raise InputError(f'baseline: "{baseline}" is not among the protocols compared. {suggest(baseline, names)}')
    tasks, notes = plan(_experiments(common, candidates, replications, references, "requests"), written.seed)

    title = Path(written.origin).stem
    # Each scenario has a default folder of its own, where other protocols may follow and reuse the runs.
    mark = xxh3_64_hexdigest(repr(as_table(written)).encode())[:6]
    folder = Path("results", f"compare-{re.sub(r'[^A-Za-z0-9_-]', '_', title)}-{mark}") if out is None else Path(out)
    with open_study(folder) as store:
        replaces = overwrite or out is None
        if not replaces and not store.within(task.identity for task in tasks):
            replaces = _is_from_the_first_release(store, written, candidates, replications, references)
        found = conduct(tasks, store, cluster, overwrite=replaces, progress=progress)
        # Means over different seeds would not be on equal terms.
        broken = {failure.labels.get("protocol") for failure in found.failures}
        runs = _priced(found.tables["runs"], prices)
        whole = runs[~runs["protocol"].isin(broken)]
        table = ranking.rank(whole, candidates)
        order = table["protocol"].tolist()
        changes = ranking.differences(
            whole, order, baseline if baseline and baseline in order else next(iter(order), "")
        )
        levels = ranking.reference_means(found.tables.get("reference_runs", pd.DataFrame()))
        for name, frame in (("runs", runs), ("ranking", table), ("differences", changes), ("references", levels)):
            store.write_table(name, frame)
        measured = table["net_offloading"].notna().any()
        drawn = plots.figures(title, whole, table, levels, prices) if measured else []
        files = [path for figure in drawn for path in store.write_figure(figure)]
    if given_s is None:
        notes.append(
            f"The warm-up is the first half of the run, {common.warm_up_s:,g} s. results.warm_up sets another."
        )
    notes = [*common.notes, *notes, *(f"{name} is not ranked, since a run failed." for name in names if name in broken)]
    if measured:
        notes += on_settling(table, whole, common.places) + on_advantages(table) + on_stalls(table)
    elif order:
        notes.append("No request was made after the warm-up, so nothing is ranked. Lengthen the run.")
    if references and levels.empty and None not in broken:
        notes.append("The references are left out: this scenario has too many requests and files for them.")
    if not levels.empty and common.resolved.catalogue.watched[0] < 1:
        notes.append("The references assume that every video is watched to its end, so here they are only a guide.")
    notes += on_the_bound(table, levels) + on_overloading(table)
    notes += gather((entry for entry in found.noted if not entry[1].startswith(OVERLOADED)), notes)
    warn_of(found.failures, folder)
    report = (folder, files, found.failures, found.computed, found.reused, notes)
    return Comparison(
        *report, table, changes, levels, runs, common.warm_up_s, refill_price, copy_price, _drawn=store.drawn
    )


def _reference(entry: object) -> str:
    if not isinstance(entry, str | type):
        raise InputError(f'protocols: {entry!r:.60} is neither a name nor a class. Give one like "mine.py:Mine".')
    return plugins.reference_to(entry) if isinstance(entry, type) else entry


def _experiments(
    common: CommonScenario, candidates: Sequence[Candidate], replications: int, references: bool, record: Level
) -> list[Experiment]:
    points = [Point({"protocol": candidate.name}, candidate.settings()) for candidate in candidates]
    experiments: list[Experiment] = [
        Runs(
            "runs",
            common.resolved.scenario,
            points,
            measure_run,
            replications,
            {"results.warm_up": common.warm_up_s},
            record,
        )
    ]
    if references:
        settings = {"table": common.table, "folder": str(common.folder), "inputs": list(input_files(common.resolved))}
        experiments.append(Trials("reference_runs", measure_references, [Point({}, settings)], replications))
    return experiments


def _is_from_the_first_release(
    store: StudyFolder, written: Scenario, candidates: Sequence[Candidate], replications: int, references: bool
) -> bool:
    """Return whether the folder holds this comparison as the first release planned it: untuned, with no warm-up."""
    common = CommonScenario(written, written.results.warm_up)
    common.suited = first_release_settings(common.resolved.duration_s)
    then = [common.candidate(candidate.reference) for candidate in candidates]
    tasks, _ = plan(_experiments(common, then, replications, references, "summary"), written.seed)
    return store.within(task.identity for task in tasks)


def _given_warm_up(source: ScenarioSource, overrides: Mapping[str, object] | None, written: Scenario) -> float | None:
    """Return the warm-up that the user wrote, even if it is 0."""
    # Loading a `Scenario` again sets all its keys, so only the source shows which ones were written.
    keys = (source if isinstance(source, Scenario) else written).results.model_fields_set
    given = written.results.warm_up or "warm_up" in keys or (overrides or {}).get("results.warm_up") is not None
    return written.results.warm_up if given else None


def _priced(measured: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    rows = measured.astype(object).where(measured.notna(), None).to_dict("records")
    runs = pd.DataFrame([prices.applied_to({str(key): cell for key, cell in row.items()}) for row in rows])
    runs = runs.reindex(columns=["protocol", "replication", "seed", *METRICS, *TERMS, "warm_up_requests", "digest"])
    return runs.astype(dict.fromkeys(METRICS, float))
