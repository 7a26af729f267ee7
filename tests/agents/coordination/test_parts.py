"""A scheme that holds its parts does exactly what one that inherits the documented base classes does."""

import shutil

import pytest

from d2demu.agents import Protocol, Scheme
from d2demu.agents.coordination import (
    Appointer,
    Appointment,
    Candidacy,
    Candidate,
    EpochParams,
    Leader,
    Member,
    Pathfinder,
    Score,
    ShortestPaths,
    Stocker,
    highest,
    hold,
)
from d2demu.runs import Emulation, InputError, resume, run


class Inheriting(Stocker, Pathfinder, Candidate):
    def may_be_neighbour(self, peer):
        return (self.id + peer) % 5 > 0

    def graph_settled(self):
        self.find_paths()

    def betweenness_found(self):
        self.tell(self.leader, Score(betweenness=self.betweenness))

    def roles_known(self):
        self.stock([self.epoch % 3] if self.appointed else [], "appointed")

    def stocked(self):
        self.record("stocked", files=list(self.cache))


class InheritingStation(Appointer):
    def choose(self, eligible):
        return highest({device: score.betweenness for device, score in eligible.items()}, 3)


class Holding(Member):
    graph = hold(ShortestPaths)
    candidacy = hold(Candidacy)
    stocker = hold(Stocker)
    may_be_neighbour = Inheriting.may_be_neighbour
    stocked = Inheriting.stocked

    def graph_settled(self):
        self.graph.find_paths()

    def betweenness_found(self):
        self.tell(self.leader, Score(betweenness=self.graph.betweenness))

    def roles_known(self):
        self.stocker.stock([self.epoch % 3] if self.candidacy.appointed else [], "appointed")


class HoldingStation(Leader):
    appointment = hold(Appointment)
    choose = InheritingStation.choose


INHERITED = Scheme({"ue": [Inheriting], "base_station": [InheritingStation]}, EpochParams, coordinated=True)
HELD = Scheme({"ue": [Holding], "base_station": [HoldingStation]}, EpochParams, coordinated=True)


def scenario(name, *others):
    phones = {"count": 10, "cache": 1, "protocols": [f"{__name__}:{name}", *others]}
    phones |= {"mobility": {"model": "waypoint", "speed": 3}, "presence": {"model": "churn", "on": 20, "off": 3}}
    return {
        "duration": 30,
        "world": {"area": [50, 50]},
        "radio": {"loss": 0.1, "latency": "2ms", "discovery": "link"},
        "library": {"files": 3, "file_size": "1kB"},
        "groups": {"phones": phones, "cell": {"role": "base_station", "count": 1}},
        "protocols": {name: {"relearn_every": 1}},
        "faults": [{"kind": "crash", "agents": [2, 10], "start": 9, "end": 11}],
    }


@pytest.mark.parametrize("seed", [1, 2])
def test_holding_and_inheriting_give_one_run(seed):
    held, inherited = (run(scenario(name), seed=seed) for name in ("HELD", "INHERITED"))
    assert held.summary["digest"] == inherited.summary["digest"]
    assert held.records("stocked").to_csv() == inherited.records("stocked").to_csv()
    assert len(held.records("stocked")) > 3


def test_a_scheme_that_holds_parts_resumes_in_mid_epoch(tmp_path):
    whole = run(scenario("HELD"))
    last = whole.records("epoch").iloc[-1]
    emulation = Emulation(scenario("HELD"), out=tmp_path / "run", checkpoint_every=round(last.time - last.took / 2, 3))
    emulation.run_until(last.time)
    shutil.copytree(tmp_path / "run", tmp_path / "stopped")
    emulation.result()
    assert list((tmp_path / "stopped" / "checkpoints").iterdir())
    summary = resume(tmp_path / "stopped", trust=True).summary
    assert (summary["digest"], summary["notes"]) == (whole.summary["digest"], whole.summary["notes"])


@pytest.mark.slow
def test_check_finds_no_cheating_in_a_scheme_that_holds_parts(d2demu_check):
    d2demu_check(scenario("HELD") | {"duration": 3, "faults": []}, 2, overrides={"check.hash_seeds": 0})


def test_holding_a_stocker_makes_the_holder_the_writer_of_the_cache():
    with pytest.raises(InputError, match="would both write"):
        run(scenario("HELD", "lru"))


@pytest.mark.parametrize("wrong", [Pathfinder, Member, Protocol, "Stocker"])
def test_only_a_part_can_be_held(wrong):
    with pytest.raises(TypeError, match="takes a part"):
        hold(wrong)


@pytest.mark.parametrize(("base", "part", "needed"), [(Leader, ShortestPaths, "Member"), (Protocol, Stocker, "Router")])
def test_a_part_in_the_wrong_holder_is_refused(base, part, needed):
    with pytest.raises((TypeError, RuntimeError)) as raised:  # Python 3.11 wraps the error.
        type("Mine", (base,), {"part": hold(part)})
    assert f"Mine holds {part.__qualname__}, so it must be a subclass of {needed}" in str(
        raised.value.__cause__ or raised.value
    )
