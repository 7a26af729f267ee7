"""Figs. 4 and 5, and their claims. The paper's totals of time are far from ours, so savings are compared as shares."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import Bars, Claim, Figure, Lines, Sample, Stated, Tables
from d2demu.runs.study.papers.dgpa.community import CONCURRENT, MODES, PAPER_USERS, READINGS, RIVALS

_WORLD = "station 500 m away; ties with probability 0.7; caches of 1 to 3 files; no fading"
_RATES = {"repaired": "each path's own gain", "printed": "(3) and (4) as printed, at the mean D2D distance"}
_WALKING = "emulated transfers; Rayleigh fading; random waypoint at 0.5 to 1.5 m/s; ties with probability 0.7"
_RATES_BPS = {"D2D": {25: 1.57e5, 300: 2.28e4}, "Cellular": {25: 1.26e4, 300: 1.24e4}}
_TOTALS_S = {"simultaneous": 9.1e7, "asynchronous": 4.36e6}
"""The only totals that the paper states, which are for 250 IUs."""
_SAVED_S = {
    ("simultaneous", 200): (1.5e6, 1.7e6),
    ("simultaneous", 300): (2.1e6, 2.5e6),
    ("asynchronous", 400): (1.18e5, 2.25e5),
}
"""The time that the paper saves over each of the `RIVALS`, by mode and IUs."""
_SHARES = {
    key: dict(zip(RIVALS, np.divide(saved, _TOTALS_S[key[0]]).tolist(), strict=True)) for key, saved in _SAVED_S.items()
}
_AS_SHARE = "the paper's saving over its total at 250 IUs"


def _saved(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rivals' rows, with the percentage by which each takes longer than DGPA-SC in the same network."""
    keys = ["ius", "seed"]
    own = table.loc[table["policy"] == "DGPA-SC", [*keys, "asynchronous_s"]]
    both = table[table["policy"].isin(RIVALS)].merge(own, on=keys, suffixes=("", "_own"))
    return both.assign(saved=100 * (both["asynchronous_s"] / both["asynchronous_s_own"] - 1))


def _savings(tables: Tables) -> Figure:
    stated, ylabel = (
        [Stated(rival, 100 * share) for rival, share in _SHARES["asynchronous", 400].items()],
        "Time saved (%)",
    )
    titles = {"savings": "400 IUs, standing, no fading", "walking": "400 IUs, walking, Rayleigh fading"}
    bars = [
        Bars(
            _saved(tables[name]), "policy", "saved", "policy", title=title, xlabel="Over", ylabel=ylabel, stated=stated
        )
        for name, title in titles.items()
    ]
    title = "A quarter are IUs, standing, no fading"
    dense = Lines(_saved(tables["density"]), "users", "saved", "policy", title=title, xlabel="Users", ylabel=ylabel)
    panels = [*bars, replace(dense, apart=True)]
    return Figure("savings", "Asynchronous time that DGPA-SC saves (oracle: true demand)", panels)


def figures(tables: Tables) -> list[Figure]:
    everything = tables["community"]
    runs = everything[everything["policy"] != CONCURRENT]
    xlabel = "Important users" + f" per {PAPER_USERS} users" * (not _full_size(runs))
    links = {"d2d_bps": "D2D", "cellular_bps": "Cellular"}
    learnt = runs[runs["policy"] == "DGPA-SC"]
    rates = pd.concat([learnt.assign(link=link, rate=learnt[column]) for column, link in links.items()])

    # As lines, the policies would lie on each other.
    offloading = Bars(runs, "ius", "offloading", "policy", xlabel=xlabel, ylabel="Offloading")

    stated = [Stated(ius, rate, link) for link, by_ius in _RATES_BPS.items() for ius, rate in by_ius.items()]
    rate_lines = Lines(
        rates, "ius", "rate", "link", xlabel=xlabel, ylabel="Mean rate (bit/s)", log_y=True, stated=stated
    )
    summed = replace(offloading, ylabel="Sum of link times (s)")
    at_once = replace(summed, y="simultaneous_s", stated=[Stated(None, _TOTALS_S["simultaneous"])])
    # The paper's asynchronous total is a thousand times ours. On one axis with it, our bars would vanish.
    times = [
        *study.side_by_side(replace(at_once, title="(a) simultaneous"), "reading"),
        *study.side_by_side(replace(summed, y="asynchronous_s", title="(b) asynchronous"), "reading"),
    ]
    totals = ", ".join(
        f"({part}) {total / 1e6:g} million s" for part, total in zip("ab", _TOTALS_S.values(), strict=True)
    )
    both = everything[everything["policy"].isin(["DGPA-SC", CONCURRENT])].query("ius == 200 and reading == 'repaired'")
    both = both.assign(schedule=np.where(both["policy"] == CONCURRENT, "concurrent", "in turn"))
    costs = {"offloading": "Offloading", "learning_s": "Time to choose (s)", "control_mb": "Control traffic (MB)"}
    bars = [Bars(both, "schedule", y, xlabel="Schedule", ylabel=text) for y, text in costs.items()]
    return [
        Figure("fig4", "Fig. 4: rates with simultaneous links (oracle)", study.side_by_side(rate_lines, "reading")),
        Figure(
            "fig5",
            f"Fig. 5: transmission time (oracle)\nThe paper at 250 IUs: {totals}",
            times,
            share_y=False,
        ),
        Figure("offloading", "Requests that an IU serves (oracle)", study.side_by_side(offloading, "reading")),
        _savings(tables),
        Figure("schedules", "In turn (256 steps to a probe) and concurrent (16), at 200 IUs (oracle)", bars),
    ]


def claims(tables: Tables) -> list[Claim]:
    runs = tables["community"]

    def offloading(policy: str, reading: str = "repaired") -> Sample:
        return study.sample(runs, "offloading", policy=policy, reading=reading, ius=200)

    placements = [
        study.ranking(
            "–",
            f"DGPA-SC offloads more than {rival} at 200 IUs ({reading})",
            {policy: offloading(policy, reading) for policy in ("DGPA-SC", rival)},
            unit="%",
            rests_on=_WORLD,
        )
        for reading in READINGS
        for rival in ("MRU", "Random")
    ]
    stated = [claim for reading in READINGS for claim in _claims_of(tables, reading)]
    return study.on_true_demand([*stated, *_in_other_worlds(tables), *placements])


def _in_other_worlds(tables: Tables) -> Iterator[Claim]:
    walking, saved = tables["walking"], _saved(tables["density"])
    own = study.sample(walking, "asynchronous_s", policy="DGPA-SC")
    for rival, share in _SHARES["asynchronous", 400].items():
        text, slower = (
            f"Time saved over {rival} at 400 IUs, walking",
            study.sample(walking, "asynchronous_s", policy=rival),
        )
        yield _sized(tables, study.gain("5b", text, slower, own, paper=share, rests_on=f"{_AS_SHARE}; {_WALKING}"))
        by_users = [values / 100 for values in study.curve(saved, "saved", "users", policy=rival)]
        text, rests_on = f"The share of time saved over {rival} rises with density", f"a quarter are IUs; {_WORLD}"
        yield study.trend("5b", text, by_users, "rises", unit="%", rests_on=rests_on)


def _sized(tables: Tables, claim: Claim) -> Claim:
    if _full_size(tables["community"]):
        return claim
    why = f"the paper's figure is for {PAPER_USERS} users; run the full study"
    return study.not_tested(claim.figure, claim.claim, paper=claim.paper, why=why)


def _full_size(runs: pd.DataFrame) -> bool:
    return bool((runs["users"] == PAPER_USERS).all())


def _claims_of(tables: Tables, reading: str) -> Iterator[Claim]:
    rests_on = f"{_RATES[reading]}; {_WORLD}"

    def at(column: str, ius: int, policy: str = "DGPA-SC") -> Sample:
        runs = tables["savings" if (reading, ius) == ("repaired", 400) else "community"]
        return study.sample(runs, column, reading=reading, policy=policy, ius=ius)

    def order(figure: str, text: str, samples: dict[str, Sample], unit: str = "s") -> Claim:
        return study.ranking(figure, f"{text} ({reading})", samples, unit=unit, rests_on=rests_on)

    for link, by_ius in _RATES_BPS.items():
        for ius, rate in by_ius.items():
            text, rates = f"{link} rate at {ius} IUs ({reading})", at(f"{link.lower()}_bps", ius)
            yield _sized(tables, study.value("4", text, rates, paper=rate, unit="bit/s", rests_on=rests_on))
    falls = {"D2D": "d2d_bps", "cellular": "cellular_bps"}
    factors = {link: at(column, 25) / at(column, 300) for link, column in falls.items()}
    yield order("4", "From 25 to 300 IUs, the D2D rate falls by the larger factor", factors, "")

    for (mode, ius), shares in _SHARES.items():
        for rival, share in shares.items():
            figure, text = "5a" if mode == "simultaneous" else "5b", f"Time saved over {rival} at {ius} IUs ({reading})"
            slower, own = at(f"{mode}_s", ius, rival), at(f"{mode}_s", ius)
            yield _sized(
                tables, study.gain(figure, text, slower, own, paper=share, rests_on=f"{_AS_SHARE}; {rests_on}")
            )
    for rival in RIVALS:
        saved = {f"{ius} IUs": at("simultaneous_s", ius, rival) - at("simultaneous_s", ius) for ius in (300, 200)}
        yield order("5a", f"The paper's evidence on density: more IUs save more over {rival}", saved)
    for figure, column, text in (
        ("5a", "simultaneous_s", "simultaneous"),
        ("5b", "asynchronous_s", "asynchronous"),
        ("5b", "total_s", "asynchronous, with the filling of (8)"),
    ):
        times = {policy: at(column, 200, policy) for policy in ("No caching", "DGPA-SC")}
        yield order(figure, f"No caching takes longer at 200 IUs: {text}", times)
    yield order("5", "Simultaneous links take longer at 200 IUs", {mode: at(f"{mode}_s", 200) for mode in MODES})
