"""A paced run follows the wall clock, reports its lag, and gives the same answer. The clock here is the test's."""

import pytest

from d2demu.agents import Protocol
from d2demu.runs import InputError, run
from d2demu.runs.engine import pacing
from support import ROOT


class Clock:
    now_s = 0.0

    @classmethod
    def sleep(cls, seconds):
        cls.now_s += max(seconds, 1e-9)


class Slow(Protocol):
    """Records the wall clock each second, and takes 1.25 s of it over the second."""

    def start(self):
        for second in (1, 2, 3, 4):
            self.after(second, self.look)

    def look(self):
        self.record("look", wall=Clock.now_s)
        Clock.now_s += 1.25 * (self.now == 2)


@pytest.mark.parametrize(
    ("pace", "walls", "end", "lag"),
    [
        (1, [1, 2, 3.25, 4], 10, {"max": 1.25, "final": 0}),
        (10, [0.1, 0.2, 1.45, 1.45], 1.45, {"max": 1.25, "final": 0.45}),
    ],
)
def test_no_instant_is_early_and_lateness_is_reported(monkeypatch, pace, walls, end, lag):
    monkeypatch.setattr(Clock, "now_s", 0.0)
    monkeypatch.setattr(pacing, "monotonic", lambda: Clock.now_s)
    monkeypatch.setattr(pacing, "sleep", Clock.sleep)
    scenario = {"duration": 10, "radio": {"discovery": "link"}, "groups": {"one": {"count": 1, "protocols": [Slow]}}}
    result = run(scenario, pace=pace)
    assert list(result.records("look")["wall"]) == pytest.approx(walls, abs=1e-5)
    assert Clock.now_s == pytest.approx(end, abs=1e-5)
    assert result.summary["lag_s"] == lag


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_pace_changes_no_result(workers):
    flood, overrides = ROOT / "examples" / "flood.toml", {"duration": 10}
    paced = run(flood, workers, overrides=overrides, pace=20).summary
    plain = run(flood, overrides=overrides).summary
    assert (paced["digest"], "lag_s" in paced, "lag_s" in plain) == (plain["digest"], True, False)


@pytest.mark.parametrize("pace", [0, -1, float("nan"), float("inf")])
def test_a_pace_must_be_a_speed(pace):
    with pytest.raises(InputError, match="pace: expected"):
        run(ROOT / "examples" / "flood.toml", pace=pace)
