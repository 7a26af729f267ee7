"""What a paper's study is written with. `d2demu reproduce NAME` runs the `PAPER` of `d2demu.runs.study.papers.NAME`.

A whole paper:

    from d2demu.runs import Result
    from d2demu.runs.study.paper import (
        Claim, Experiment, Figure, Lines, Order, Paper, Row, Runs, Tables, Trials,
        curve, gain, grid, ranking, sample, side_by_side, trend, value, variants, vary,
    )
    from d2demu.world.streams import stream

    def measure(result: Result) -> Row:  # or a list of rows, or a DataFrame
        return {"offloading": result.summary["offloading"]}

    def toss(seed: int, coins: int) -> Row:  # no emulation: a seed and the point's settings
        return {"heads": stream(seed, "coins").binomial(coins, 0.5)}

    def experiments(order: Order) -> list[Experiment]:
        points = grid(
            vary("cache", [2, 10], "groups.phones.cache"),
            variants("policy", {"LRU": {"groups.phones.protocols": "lru"}, "None": {"groups.phones.protocols": []}}),
            vary("loss", [0.0, 0.1], "radio.loss"),
        )
        smaller = {"duration": 20, "groups.phones.count": 30, "groups.phones.request_every": 2}
        return [
            Runs("caches", "campus", points, measure, replications=2 if order.quick else 20, overrides=smaller),
            Trials("coins", toss, vary("coins", [1000]), replications=10),
        ]

    def figures(tables: Tables) -> list[Figure]:
        lines = Lines(tables["caches"], "cache", "offloading", by="policy", xlabel="Cache (files)", ylabel="Offloading")
        return [Figure("fig2", "Offloading against cache size", side_by_side(lines, "loss"))]

    def claims(tables: Tables) -> list[Claim]:
        caches = tables["caches"].query("loss == 0")
        lru, none = (sample(caches, "offloading", policy=policy, cache=10) for policy in ("LRU", "None"))
        return [
            ranking("2", "LRU beats no caching", {"LRU": lru, "None": none}, rests_on="Zipf 0.9"),
            gain("2", "LRU offloads 30% more", lru, none, paper=0.3, rests_on="Zipf 0.9"),
            trend("2", "Offloading rises with the cache", curve(caches, "offloading", "cache", policy="LRU"), "rises"),
            value("3", "Half of the coins show heads", sample(tables["coins"], "heads"), paper=500),
        ]

    PAPER = Paper("Author, A title", experiments, figures, claims)

Each experiment gives one tidy table: the point's labels, `replication`, `seed`, and what was measured. Replication i
has the same seed at every point of every experiment. A sample is a pandas Series indexed by that seed, so `a - b` and
`a / b` are paired. `claims.py` has the verdict rules (also `difference`, `bound`, `not_tested`) and the label
`on_true_demand`. `figures.py` has the panels (also `Bars`, `Stack`, `Histogram`, `Custom`), each of which can show the
values that the paper has `Stated`.

`reproduce NAME --redraw` makes figures and claims again from the tables of a finished study, and runs nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from d2demu.runs.study.claims import Claim as Claim
from d2demu.runs.study.claims import bound as bound
from d2demu.runs.study.claims import difference as difference
from d2demu.runs.study.claims import gain as gain
from d2demu.runs.study.claims import not_tested as not_tested
from d2demu.runs.study.claims import on_true_demand as on_true_demand
from d2demu.runs.study.claims import ranking as ranking
from d2demu.runs.study.claims import trend as trend
from d2demu.runs.study.claims import value as value
from d2demu.runs.study.experiments import Experiment as Experiment
from d2demu.runs.study.experiments import Point as Point
from d2demu.runs.study.experiments import Row as Row
from d2demu.runs.study.experiments import Rows as Rows
from d2demu.runs.study.experiments import Runs as Runs
from d2demu.runs.study.experiments import Trials as Trials
from d2demu.runs.study.experiments import grid as grid
from d2demu.runs.study.experiments import variants as variants
from d2demu.runs.study.experiments import vary as vary
from d2demu.runs.study.figures import Bars as Bars
from d2demu.runs.study.figures import Custom as Custom
from d2demu.runs.study.figures import Figure as Figure
from d2demu.runs.study.figures import Histogram as Histogram
from d2demu.runs.study.figures import Lines as Lines
from d2demu.runs.study.figures import Panel as Panel
from d2demu.runs.study.figures import Stack as Stack
from d2demu.runs.study.figures import Stated as Stated
from d2demu.runs.study.figures import look as look
from d2demu.runs.study.figures import side_by_side as side_by_side
from d2demu.runs.study.intervals import Interval as Interval
from d2demu.runs.study.intervals import Sample as Sample
from d2demu.runs.study.intervals import curve as curve
from d2demu.runs.study.intervals import mean_interval as mean_interval
from d2demu.runs.study.intervals import sample as sample

Tables: TypeAlias = Mapping[str, pd.DataFrame]
"""Each experiment's table, by its name."""


@dataclass(frozen=True)
class Order:
    """What the user asked for."""

    quick: bool = False
    """Whether to run a smaller study, with wider intervals."""
    inputs: Mapping[str, Path] = field(default_factory=dict)
    """The files that were given, as absolute paths, by option: "social", "communities" or "contacts"."""


@dataclass(frozen=True)
class Paper:
    """A study that `reproduce` can run: its experiments, and how their tables become figures and claims."""

    title: str
    experiments: Callable[[Order], Sequence[Experiment]]
    """Returns what to run."""
    figures: Callable[[Tables], Sequence[Figure]]
    """Returns what to draw. It is not called if a run failed."""
    claims: Callable[[Tables], Sequence[Claim]]
    """Returns the paper's claims with their verdicts. It is not called if a run failed."""
    inputs: tuple[str, ...] = ()
    """The options that it can use. None is required: without one, leave its experiment out and say `not_tested`."""
