"""A base station's transfers share `radio.cell_capacity`."""

import shutil

import numpy as np
import pytest

from d2demu.runs import Emulation, resume, run
from d2demu.world.radio.formulas import noise_power_w, path_gain, shannon_rate_bps
from probes import asks, at


def downloads(points, times, stations=(0,), **radio):
    demand = asks(*[(time, agent, 0) for agent, time in enumerate(times)])
    groups = {"phones": at(*points, demand=demand), "cells": at(*stations, role="base_station")}
    return {"duration": 20, "world": {"area": [3000, 10]}, "radio": {"discovery": "link", **radio}, "groups": groups}


def lengths_s(scenario):
    transfers = run(scenario).transfers().sort_values("receiver")
    return (transfers.end - transfers.time).tolist()


@pytest.mark.parametrize("channel", ["disc", "wifi"])
def test_many_downloads_share_the_capacity_and_few_keep_their_link_rate(channel):
    radio = {"channel": channel, "cell_capacity": "100Mbit/s"}
    assert lengths_s(downloads(range(1, 201), [1] * 200, **radio)) == pytest.approx([16] * 200)
    assert lengths_s(downloads([1, 2], [1, 1], **radio)) == pytest.approx([0.4] * 2)


def test_shares_follow_starts_and_ends_in_each_cell_alone():
    scenario = downloads([1, 2, 999], [1, 1.5, 1], stations=(0, 1000), cell_capacity="8Mbit/s")
    assert lengths_s(scenario) == pytest.approx([1.5, 1.5, 1])


def test_what_a_slow_link_cannot_use_goes_to_the_others():
    slow_bps = shannon_rate_bps(5e6, 20 * path_gain(np.array([2500.0]), 3, 38.46) / noise_power_w(5e6))[0]
    scenario = downloads([10, 2500], [1, 1], channel="shannon", cell_capacity=4 * slow_bps)
    assert lengths_s(scenario) == pytest.approx([8e6 / (3 * slow_bps), 8e6 / slow_bps], rel=1e-3)


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_resume_on_any_workers_agrees(tmp_path, workers):
    scenario = downloads(range(100, 3000, 100), np.linspace(1, 4, 29).tolist(), channel="shannon", cell_capacity=30e6)
    emulation = Emulation(scenario, out=tmp_path / "run", checkpoint_every=3)
    emulation.run_until(4)
    stopped = shutil.copytree(tmp_path / "run", tmp_path / "stopped")
    assert resume(stopped, trust=True, workers=workers).summary["digest"] == emulation.result().summary["digest"]
