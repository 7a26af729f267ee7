"""Figs. 2 to 4 of Liu et al., and whether chosen important users beat random ones on a contact trace.

Each run matches by messages and fetches the files. The general users then apply (11) and (12) to the adverts that
they have received. The paper's unit of delay is 1 ms here.
"""

from collections.abc import Sequence

import pandas as pd

from d2demu.agents.protocols.ufc.formulas import Wish
from d2demu.agents.protocols.ufc.matching import blocking_pairs
from d2demu.runs.record.result import Result
from d2demu.runs.study import paper as study
from d2demu.runs.study.paper import (
    Bars,
    Claim,
    Experiment,
    Figure,
    Lines,
    Order,
    Paper,
    Point,
    Row,
    Runs,
    Sample,
    Stated,
    Tables,
)
from d2demu.runs.study.papers import _appointment as trace

READINGS = ("repaired", "printed")
_WORLD = "a 50 m community 210 m from the station, range 60 m, half are friends, Zipf 0.8, rank noise 2"
_NO_CACHING, _UFC_AT_SIX, _RANDOM_AT_SIX = 15, 8.47, 9.24
"""The delays that the paper states."""
_FALL = 1 - _UFC_AT_SIX / _RANDOM_AT_SIX
_BATTERIES = "batteries uniform from 0 to 1"

# One request from each user, after the matching: RUC then holds the latest that it heard.
_ONE_MATCHING = {
    "duration": 1,
    "radio.discovery": "link",
    "results.warm_up": 0,
    "groups.users.request_every": None,
    "groups.users.demand": {"model": "tastes", "noise": 2, "when": "window", "start": 0.2, "stop": 0.7},
}
_EVERYONE_CONNECTED = {"radio.range": 100, "social.ties.probability": 1}
_MATCHERS: dict[str, dict[str, object]] = {
    "UFC": {},
    "Random IUs": {"protocols.ufc.appoint": "random"},
    "Quota 1": {"protocols.ufc.quota": 1},
}
_BASELINES = {"RUC": "ruc", "Random files": "random", "No caching": "none"}


def measure(result: Result) -> Row:
    holders = result.records("holding").set_index("agent").to_dict("index")
    lists = {int(str(user)): [Wish(*wish) for wish in row["wishes"]] for user, row in holders.items()}
    files, slots = ({user: holders[user][key] for user in lists} for key in ("files", "slots"))
    matching, summary = result.records("matching").iloc[-1], result.summary
    return {
        "delay": result.records("expected_delay")["delay_ms"].mean(),
        "unstable": float(bool(blocking_pairs(files, lists, slots, int(matching["quota"])))),
        "proposals": matching["proposals"],
        "epoch_s": result.records("epoch")["took"].iloc[-1],
        "control_bytes": sum(summary["control_bytes"].values()),
        "refill_bytes": sum(summary["file_bytes"][channel]["refill"] for channel in ("d2d", "cellular")),
    }


def _matchers(*names: str) -> list[Point]:
    schemes = study.variants("scheme", {name: _MATCHERS[name] for name in names})
    return study.grid(schemes, study.vary("reading", READINGS, "protocols.ufc.reading"))


def experiments(order: Order) -> list[Experiment]:
    counts = study.vary("important", [2, 6, 10] if order.quick else [2, 4, 6, 8, 10], "protocols.ufc.important_users")
    baselines = [
        Point({"scheme": name, "reading": "either"}, {"protocols.ufc.policy": policy})
        for name, policy in _BASELINES.items()
    ]
    few, many = (8, 16) if order.quick else (30, 200)
    return [
        Runs("curves", "ufc", study.grid(counts, _matchers(*_MATCHERS) + baselines), measure, few, _ONE_MATCHING),
        Runs("six", "ufc", _matchers("UFC", "Random IUs") + baselines[:2], measure, many, _ONE_MATCHING),
        Runs("dense", "ufc", _matchers("UFC", "Quota 1"), measure, few // 2, _ONE_MATCHING | _EVERYONE_CONNECTED),
        # The scores are the same, and on a trace nearly all path messages would go through the station anyway.
        *trace.experiments(order, "ufc", {"betweenness_at": "station"}),
    ]


def _lines(table: pd.DataFrame, names: dict[str, str], stated: Sequence[Stated]) -> list[Lines]:
    """Return a panel for each reading, with the baselines in both."""
    rows = table[table["scheme"].isin(names)]
    both = [rows[rows["reading"].isin([reading, "either"])].assign(reading=reading) for reading in READINGS]
    shown = pd.concat(both, ignore_index=True).replace({"scheme": names})
    ylabel = "Mean download delay (units)"
    panel = Lines(
        shown, "important", "delay", "scheme", xlabel="Important users", ylabel=ylabel, stated=stated, apart=True
    )
    return study.side_by_side(panel, "reading")


def _falls(six: pd.DataFrame) -> Bars:
    """Return UFC's fall in delay with 6 important users, against each baseline that Fig. 3 may mean."""
    rows = []
    for reading in READINGS:
        for scheme, name in (("Random files", "Random files\n(the text)"), ("Random IUs", "Random IUs\n(the caption)")):
            baseline = _delay(six, scheme, reading)
            fall = 100 * (baseline - _delay(six, "UFC", reading)) / baseline.mean()
            rows.append(fall.reset_index().assign(against=name, reading=reading))
    return Bars(
        pd.concat(rows),
        "against",
        "delay",
        "reading",
        title="6 important users",
        xlabel="Against",
        ylabel="Fall in delay (%)",
        stated=[Stated(None, 100 * _FALL)],
    )


def figures(tables: Tables) -> list[Figure]:
    curves = tables["curves"]
    policies, selections = ("UFC", *_BASELINES), ("UFC", "Random IUs", "Random files")
    ufc = Stated(6, _UFC_AT_SIX, "UFC")
    by_policy = _lines(curves, {name: name for name in policies}, [ufc, Stated(None, _NO_CACHING, "No caching")])
    # The paper's text gives its second value to random files, and its caption to random important users.
    by_selection = _lines(curves, {name: name for name in selections}, [ufc, Stated(6, _RANDOM_AT_SIX)])
    by_quota = _lines(curves, {"UFC": "Quota 2", "Quota 1": "Quota 1"}, [Stated(6, _UFC_AT_SIX, "Quota 2")])
    drawn = [
        Figure("fig2", "Delay by caching policy (oracle: true demand)", by_policy, series=policies),
        Figure(
            "fig3",
            "UFC against random files and random important users (oracle: true demand)",
            [*by_selection, _falls(tables["six"])],
            series=selections,
        ),
        Figure("fig4", "Delay by quota (oracle: true demand)", by_quota),
    ]
    return drawn + trace.figures(tables)


def _delay(table: pd.DataFrame, scheme: str, reading: str = "either") -> Sample:
    """Return each replication's delay, averaged over the numbers of important users."""
    rows = table[(table["scheme"] == scheme) & table["reading"].isin([reading, "either"])]
    return rows.groupby("seed")["delay"].mean()


def _claims_of(reading: str, tables: Tables) -> list[Claim]:
    curves, six, dense = tables["curves"], tables["six"], tables["dense"]
    ufc, at_six, named = _delay(curves, "UFC", reading), _delay(six, "UFC", reading), f"{reading}: "
    falling = study.curve(curves, "delay", "important", scheme="UFC", reading=reading)
    unstable = study.sample(six, "unstable", scheme="UFC", reading=reading)
    text = f"{named}UFC against random files (the text)"
    caption = f"{named}UFC against random important users (the caption)"
    return [
        *(
            study.ranking(
                "2", f"{named}UFC has less delay than {name}", {name: _delay(curves, name), "UFC": ufc}, rests_on=_WORLD
            )
            for name in ("RUC", "Random files")
        ),
        study.trend("2", f"{named}UFC's delay falls with more important users", falling, "falls", rests_on=_WORLD),
        study.value("3", f"{named}UFC's delay with 6 important users", at_six, paper=_UFC_AT_SIX, rests_on=_WORLD),
        study.gain("3", text, at_six, _delay(six, "Random files"), paper=-_FALL, rests_on=_WORLD),
        study.gain("3", caption, at_six, _delay(six, "Random IUs", reading), paper=-_FALL, rests_on=_BATTERIES),
        *(
            study.ranking(
                "4",
                f"{named}a quota of 2 has less delay than 1, {where}",
                {"Quota 1": _delay(table, "Quota 1", reading), "Quota 2": _delay(table, "UFC", reading)},
                rests_on=rests_on,
            )
            for table, where, rests_on in (
                (curves, "over 2 to 10 important users", _WORLD),
                (dense, "when everyone is connected", "6 important users"),
            )
        ),
        study.bound(
            "–", f"{named}share of matchings with a blocking pair", unstable, at_most=0, unit="%", rests_on=_WORLD
        ),
    ]


def claims(tables: Tables) -> list[Claim]:
    curves, calibrated = tables["curves"], "file size over bandwidth, which was chosen to give this"
    pairs = zip(*(_claims_of(reading, tables) for reading in READINGS), strict=True)
    baselines = [
        study.value("2", "Delay with no caching", _delay(curves, "No caching"), paper=_NO_CACHING, rests_on=calibrated),
        *(
            study.trend("2", f"Delay falls with more important users: {name}", falling, "falls", rests_on=_WORLD)
            for name in ("RUC", "Random files")
            for falling in [study.curve(curves, "delay", "important", scheme=name)]
        ),
    ]
    return [*baselines, *study.on_true_demand(claim for pair in pairs for claim in pair), *trace.claims(tables)]


PAPER = Paper(
    "Liu, Li, Liu and Chen, Social-Aware Data Caching Mechanism in D2D-Enabled Cellular Networks",
    experiments,
    figures,
    claims,
    inputs=("contacts", "social"),
)
