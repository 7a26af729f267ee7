"""Small random scenarios that mix all the features, and what must add up in any run."""

import math
import tomllib
from random import Random

import pandas as pd
import pytest

from d2demu.runs.record.summary import SERVED, SOURCES
from probes import assert_all_is_counted, contact_file, probe
from support import ROOT

DURATION_S = 8
SCHEMES = ("ccsb", "complement", "dgpa", "partition", "shapley", "ufc")
POLICIES = ("lru", "lfu", "fifo", "random", "popular", "arc", "sieve", "gdsf")
BATTERIES = ({"capacity": 1}, {"capacity": 4, "idle_power": 0.05}, {"capacity": 0.5, "idle_power": 0})
STREETS = "".join(f"LINESTRING ({x} 0, {x} 30, {x} 60)\nLINESTRING (0 {x}, 30 {x}, 60 {x})\n" for x in (0, 30, 60))


class Dice(Random):
    def pick(self, *choices):
        return self.choice(choices)

    def some(self, **choices):
        """Return a table that has each key half of the time, with one of its values."""
        return {key: self.choice(values) for key, values in choices.items() if self.random() < 0.5}


def mixture(seed, folder):
    """Return a scenario, whose map or trace is written to the folder. A third are around a coordinated scheme."""
    dice = Dice(seed)
    scenario = _town(dice, folder) if seed % 3 else _scheme(SCHEMES[seed // 3 % len(SCHEMES)])
    scenario |= {"seed": seed, "duration": DURATION_S, "results": {"warm_up": dice.pick(0, 0, 2.5)}}
    placed = "contacts" not in scenario["world"]
    scenario["radio"] |= _radio(dice, placed)
    scenario["backhaul"] = dice.some(delay=[0.02], rate=[3e7])
    scenario["fetching"] = dice.some(deadline=[1, 3], max_hops=[2, 3], search=["pruned"], holders=[1], queue=[0, 1])
    library = scenario["library"]
    library |= dice.pick({}, {"pieces": 3}, {"pieces": 5, "coded": True}, {"pieces": 9, "coded": False})
    library |= dice.pick({}, {"bitrate": 4e6}, {"bitrate": 2e7, "watched": [0.1, 1.0]})
    in_bytes, unit = dice.pick(False, True), {"1kB": "kB", "100kB": "00kB"}.get(str(library["file_size"]), "MB")
    for group in scenario["groups"].values():
        if in_bytes and "cache" in group:
            group["cache"] = f"{group['cache']}{unit}"
        group |= dice.pick({}, {}, {"presence": {"model": "churn", "on": 4, "off": 1}})
        if group.get("role") != "base_station":
            group |= dice.some(battery=BATTERIES, power=[0.4])
            group |= dice.some(range=[18, 40]) if placed and seed % 3 else {}
    if seed % 3 and "pieces" in library:
        partial = ("preload", *POLICIES)
        used = {name for group in scenario["groups"].values() for name in group["protocols"] if name in partial}
        scenario["protocols"] = {name: dice.some(pieces=[1, 2]) for name in sorted(used)}
    scenario["faults"] = [_fault(dice, scenario["groups"].values()) for _ in range(dice.pick(0, 2, 4, 8))]
    return scenario


def _scheme(name):
    return tomllib.loads((ROOT / f"tests/agents/protocols/small/{name}.toml").read_text())


def _town(dice, folder):
    def caching(*others):
        return [
            dice.pick(*POLICIES, "preload", "preload", "geographic", *others),
            *dice.pick([], [], [probe("Piecemeal")]),
        ]

    phones = {"count": dice.randint(3, 9), "cache": 3, "request_every": 1.5} | dice.some(selfish=[0.3])
    phones["protocols"] = caching("complement", "popular_shared") + dice.pick([], [probe("Restless")])
    kiosks = {"role": "helper", "count": 2, "cache": 4, "protocols": caching()}
    cells = {"role": "base_station", "count": dice.pick(1, 2), "cache": 2, "protocols": caching()}
    world = {"area": [60, 60], "tick": dice.pick(1, 0.1)}
    match dice.pick("plane", "plane", "streets", "trace"):
        case "plane":
            walks = {"model": "waypoint", "speed": [2, 9], "pause": [0, 2]}, {"model": "walk", "speed": 6}, "static"
            phones["mobility"] = dice.choice(walks)
            world |= dice.some(wrap=[True])
            cells |= {"placement": "grid"} | dice.some(range=[30])
        case "streets":
            (folder / "streets.wkt").write_text(STREETS)
            phones["mobility"] = {"model": "streets", "file": str(folder / "streets.wkt"), "speed": [3, 9]}
        case "trace":
            devices = phones["count"] + kiosks["count"]
            pairs = [(a, (a + step) % devices) for a in range(devices) for step in (1, 2)]
            starts = [0, *(round(dice.uniform(0, 6), 2) for _ in pairs[1:])]
            rows = [(*pair, start, start + dice.pick(0.5, 2, 8)) for pair, start in zip(pairs, starts, strict=True)]
            world, cells["count"] = {"contacts": str(contact_file(folder, *rows))}, 1
    sizes = dice.pick("1MB", {"model": "uniform", "low": "1kB", "high": "2MB"})
    return {
        "world": world,
        "radio": dice.some(latency=[0.002, 0.2], discovery=["link"], beacon_every=[0.3]),
        "library": {"files": 8, "file_size": sizes},
        "groups": {"phones": phones, "kiosks": kiosks, "cells": cells},
    }


def _radio(dice, placed):
    wifi = {"model": "wifi"} | dice.some(phy_rate=[6e6, 54e6], setup=[0.4])
    shannon = {"model": "shannon"} | dice.some(interference=["shared", "separate"], station_shares_band=[True])
    shannon |= dice.some(path_loss=["umi", "uma", "inh"], least_rate=[2e6])
    shannon |= dice.some(shadowing=[True]) if "path_loss" in shannon else {}
    shannon |= dice.pick({}, {"fading": "rayleigh", "coherence": 0.7})
    radio = dice.some(loss=[0.05, 0.3], cell_capacity=[8e6, 3e7], cellular_rate=[1e7])
    radio |= dice.some(receive_power=[0.1, 0.5], idle_power=[0.0, 0.02])
    return radio | {"channel": dice.pick("disc", wifi, wifi, shannon if placed else "disc")}


def _fault(dice, groups):
    count = sum(group["count"] for group in groups)
    stations = sum(group["count"] for group in groups if group.get("role") == "base_station")
    kind = dice.pick("drop", "duplicate", "delay", "partition", "crash", "pause", "drift", "cut")
    start = round(dice.uniform(0, DURATION_S - 1), dice.pick(0, 3))
    fault = {"kind": kind, "start": start, "agents": dice.sample(range(count), dice.pick(1, 3))}
    fault |= dice.pick({}, *({"end": start + length} for length in (0.21, 0.5, 2, 2)))
    channels = ["d2d", "cellular", "backhaul"][: stations + 1]
    if kind in ("drop", "duplicate", "delay"):
        fault |= dice.some(probability=[0.3], channel=channels) | ({} if kind == "drop" else {"by": dice.pick(0.03, 1)})
    if kind in ("drop", "duplicate", "delay", "cut") and dice.pick(False, True):
        del fault["agents"]
        if "channel" not in fault:
            fault |= dice.pick({}, {"link": dice.sample(range(count), 2), "one_way": dice.pick(False, True)})
    if kind == "partition":
        fault |= dice.some(one_way=[True], channel=channels)
    return fault | ({"rate": dice.pick(0.9, 1.1)} if kind == "drift" else {})


def assert_adds_up(result):
    """Work the summary's figures out again from the tables of a run that recorded everything."""
    assert_all_is_counted(result.summary)
    for check in (_requests_add_up, _copies_add_up, _bytes_add_up, _energy_adds_up):
        check(result, result.summary, result.summary["warm_up_s"])


def _requests_add_up(result, summary, warm_up_s):
    requests = result.requests(warm_up=True)
    assert requests.id.is_unique
    assert len(requests) == (result.table("events").kind == "Requested").sum()
    done = requests[requests.served.isin(SOURCES)]
    given = sum(done[f"{source}_bytes"] for source in SOURCES)
    assert given.between(done.get("watched_bytes", done["size"]), done["size"]).all()
    counted = requests[requests.time >= warm_up_s]
    assert summary["served"] == {served: (counted.served == served).sum() for served in SERVED}
    assert all(summary["served_bytes"][source] == counted[f"{source}_bytes"].sum() for source in SOURCES)
    if streaming := summary.get("streaming"):
        assert (streaming["started"], streaming["not_started"]) == (
            counted.startup.count(),
            counted.startup.isna().sum(),
        )
        assert streaming["stalls"] == counted.stalls.sum()
        assert (requests.startup + requests.stall).fillna(0).le(DURATION_S - requests.time + 1e-6).all()


def _copies_add_up(result, summary, warm_up_s):
    sends, copies, messages = result.table("sends"), result.table("copies"), summary["messages"]
    assert not copies.duplicated(["id", "copy", "receiver"]).any()
    fates = summary["dropped"] | {fate: messages[fate] for fate in ("delivered", "in_flight") if messages[fate]}
    assert copies.fate.value_counts().to_dict() == fates
    assert set(sends.id[~sends.broadcast]) <= set(copies.id) <= set(sends.id)
    arrived = copies[copies.fate == "delivered"].merge(sends, on="id")
    assert (arrived.settled - arrived.time).gt(result.scenario["radio"]["latency"] - 1e-9).all()
    counted = sends[sends.time >= warm_up_s]
    assert all(size == counted.bytes[counted.channel == name].sum() for name, size in summary["control_bytes"].items())
    assert result.table("agents").control_bytes.sum() == counted.bytes.sum()


def _bytes_add_up(result, summary, warm_up_s):
    radio, agents, transfers = result.scenario["radio"], result.table("agents"), result.transfers()
    assert transfers.delivered.between(0, transfers["size"]).all()
    cellular, counted = transfers.sender >= summary["devices"], transfers.time >= warm_up_s
    for channel, rows in (("cellular", transfers[cellular & counted]), ("d2d", transfers[~cellular & counted])):
        by_purpose = summary["file_bytes"][channel]
        assert by_purpose == {purpose: rows.delivered[rows.purpose == purpose].sum() for purpose in by_purpose}
    assert agents.sent_bytes.sum() == agents.received_bytes.sum() == transfers.delivered[counted].sum()
    for agent, own in result.requests(warm_up=True).groupby("agent"):
        came = transfers[transfers.receiver == agent]
        for origins in (["peer", "helper"], ["edge", "backhaul"]):
            assert (
                sum(own[f"{name}_bytes"].sum() for name in origins) <= came.delivered[came.origin.isin(origins)].sum()
            )
    for sender, own in transfers.groupby("sender"):
        if sender < summary["devices"]:
            assert (own.time.iloc[1:].to_numpy() >= own.end.iloc[:-1].to_numpy()).all()
        elif "cell_capacity" in radio:
            busy_s = _covered_s(own, 0)
            assert 8 * own.delivered.sum() <= radio["cell_capacity"] * (busy_s + 1e-9)


def _energy_adds_up(result, summary, warm_up_s):
    scenario, devices = result.scenario, result.table("agents").head(summary["devices"])
    spent = devices[["energy_j", "receive_j", "idle_j"]]
    assert list(summary["energy"].values()) == pytest.approx([*spent.sum(), spent.sum().sum()])
    radio, events, transfers = scenario["radio"], result.table("events"), result.transfers()
    wifi = radio["channel"]["model"] == "wifi"
    sends = result.table("sends").query("time >= @warm_up_s")
    heard = result.table("copies").query("fate == 'delivered' and settled >= @warm_up_s")
    heard = heard.merge(result.table("sends"), on="id")
    rates = {"d2d": radio["rate"], "cellular": radio.get("cellular_rate", radio["rate"])}
    for device in devices.itertuples():
        group = scenario["groups"][device.group]
        battery = group.get("battery", {})
        own = events[events.agent == device.agent]
        switches = own[own.kind.isin(["start", "Returned", "Left", "crash", "stop"])]
        present = pd.DataFrame({"time": switches.time, "end": switches.time.shift(-1)})
        idle_w = battery.get("idle_power", radio.get("idle_power", 0.819 * wifi))
        present_s = _covered_s(present[switches.kind.isin(["start", "Returned"])], warm_up_s)
        assert device.idle_j == pytest.approx(idle_w * present_s, abs=1e-9)
        if not wifi:
            for joules, watts, files, messages in (
                (
                    device.energy_j,
                    group.get("power", radio["power"]),
                    transfers.sender,
                    sends[sends.id // 2**32 == device.agent],
                ),
                (
                    device.receive_j,
                    radio.get("receive_power", 0),
                    transfers.receiver,
                    heard[heard.receiver == device.agent],
                ),
            ):
                messages_s = math.fsum(8 * messages.bytes / messages.channel.map(rates).astype(float))
                files_s = _covered_s(transfers[files == device.agent], warm_up_s)
                assert joules == pytest.approx(watts * (files_s + messages_s), abs=1e-9)
        if "capacity" in battery and not warm_up_s:
            drained_j = device.energy_j + device.receive_j + device.idle_j
            assert device.battery == pytest.approx(max(0, 1 - drained_j / battery["capacity"]), abs=1e-9)


def _covered_s(spans, since_s):
    """Return how long, since a time, at least one of some spans lasted. They are in the order of their starts."""
    covered_s = 0
    for start_s, end_s in zip(spans.time, spans.end, strict=True):
        covered_s += max(0, end_s - max(start_s, since_s))
        since_s = max(since_s, end_s)
    return covered_s
