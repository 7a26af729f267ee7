"""A busy scenario, and stopping and resuming runs of several engines in this process by the broker's own rounds."""

import msgspec
import pandas as pd

from d2demu.broker.rounds import Rounds
from d2demu.runs import load, load_scenario
from d2demu.runs.engine.emulation import Model
from d2demu.runs.engine.engine import Share
from d2demu.runs.launch.resuming import reopen
from d2demu.runs.record.folder import checked_recording, open_folder
from d2demu.runs.record.summary import Report
from d2demu.runs.record.tables import TABLES, keeps
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.units import NEVER
from probes import probe
from support import ROOT

HOARDING = ROOT / "tests/runs/checkpoint/hoarding.py"
SINR = {"model": "shannon", "interference": "shared", "fading": "rayleigh", "coherence": 2}
FAULTS = [
    {"kind": "delay", "by": 2.5, "probability": 0.2},
    {"kind": "duplicate", "by": 1.5, "probability": 0.2},
    {"kind": "drop", "probability": 0.1, "start": 2},
    {"kind": "crash", "agents": [0, 1], "start": 2.5, "end": 4.5},
    {"kind": "partition", "agents": [2, 3], "start": 1, "end": 5},
]


def town(phones=(), **tables):
    phones = {
        "count": 6,
        "cache": 3,
        "mobility": {"model": "waypoint", "speed": [2, 8]},
        "request_every": 1,
        "protocols": ["lru", probe("Restless")],
        **dict(phones),
    }
    return {
        "duration": 8,
        "world": {"area": [70, 70]},
        "library": {"files": 12, "file_size": {"model": "uniform", "low": "1kB", "high": "3MB"}},
        "groups": {
            "phones": phones,
            "kiosk": {"role": "helper", "count": 1, "cache": 4, "protocols": ["popular"]},
            "cells": {"role": "base_station", "count": 2, "placement": "grid", "range": 45, "cache": 2},
        },
        **tables,
    }


def start(scenario, out, every, *, record="all", **how):
    resolved = ResolvedScenario(load_scenario(scenario))
    folder = open_folder(resolved, checked_recording(record, resolved), out, checkpoint_every=every)
    return _play(resolved, folder, **how)


def carry_on(out, **how):
    return _play(*reopen(out, trust=True), **how)


def _play(resolved, folder, *, workers=1, stop_s=None, wire_all=False):
    """Run to the end, or fail as a real run would once the clock has passed `stop_s`."""
    owner = [(agent * 7 + agent // 3) % workers for agent in range(resolved.count)]
    settings = [resolved, *(ResolvedScenario(resolved.scenario) for _ in range(workers - 1))]
    engines = [
        Model(own, Share(owner, worker, workers, wire_all), folder.record, folder.path, folder.plan).engine
        for worker, own in enumerate(settings)
    ]
    stop_us = NEVER if stop_s is None else round(stop_s * 1e6)
    rounds = Rounds([engine.next_time() for engine in engines], resolved.latency_us)
    while (turns := rounds.begin()) and rounds.now_us < stop_us:
        for worker, horizon_us, bodies in turns:
            for body in bodies:
                engines[worker].accept(body)
            frames = engines[worker].advance(horizon_us, stop_us)
            rounds.report(worker, engines[worker].next_time(), frames)
    if stop_s is None:
        reports = [msgspec.msgpack.decode(msgspec.msgpack.encode(e.finish()), type=Report) for e in engines]
        folder.finish(reports, workers, 0)
    else:
        for engine in engines:
            engine.abort()
        folder.fail("the run was interrupted")
    return load(folder.path())


def assert_unbroken(resumed, unbroken):
    def figures(result):
        summary = result.summary
        return summary | {"wall_s": 0, "resumed_at": 0, "messages": summary["messages"] | {"brokered": 0}}

    assert figures(resumed) == figures(unbroken)
    assert resumed.manifest["messages"] == unbroken.manifest["messages"]
    for name in TABLES:
        if keeps(unbroken.manifest["record"], name):
            pd.testing.assert_frame_equal(resumed.table(name), unbroken.table(name), check_exact=True, obj=name)
