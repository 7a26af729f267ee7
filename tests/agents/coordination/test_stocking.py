"""A cache that follows a plan."""

import pytest

from d2demu.agents.coordination import RefillParams, Stocker
from d2demu.runs import Emulation
from d2demu.runs.errors import ProtocolError


class Planner(Stocker):
    plans = ((0, [1, 2, 3]), (10, [3, 4]))

    def start(self):
        super().start()
        for time_s, files in self.plans:
            self.after(time_s + 0.5, self.follow, files)

    def follow(self, files):
        self.stock(files, "planned")
        self.drop_surplus()

    def stocked(self):
        self.drop_surplus()

    def refill_failed(self, file):
        self.record("failed", file=file)
        self.refill_later(file)


class Greedy(Planner):
    plans = ((0, [1, 2, 3, 4]),)


def emulate(protocol="Planner", faults=()):
    groups = {"phone": {"count": 1, "cache": 3, "protocols": [f"{__name__}:{protocol}"]}}
    groups["cell"] = {"role": "base_station", "count": 1}
    return Emulation({"duration": 120, "world": {"area": [10, 10]}, "groups": groups, "faults": list(faults)})


def test_an_old_file_serves_until_its_successor_is_here_and_a_kept_one_is_not_fetched_again():
    model = emulate()
    model.run_until(10.6)
    planner = model.agent(0).protocol(Planner)
    assert len(planner.cache) == 2
    assert {*planner.cache} & {3, 4} == {3}
    assert model.result().summary["file_bytes"]["cellular"]["refill"] == 4 * 10**6
    assert {*planner.cache} == {3, 4}


def test_a_failed_refill_is_tried_ever_less_often_until_it_comes():
    model = emulate(faults=[{"kind": "drop", "message": "Get", "start": 10, "end": 40}])
    pauses = model.result().records("failed")["time"].diff().dropna()
    assert len(pauses) > 2
    assert (pauses.diff().dropna() > 0).all()
    assert {*model.agent(0).protocol(Planner).cache} == {3, 4}


def test_a_plan_larger_than_the_cache_is_the_protocols_error():
    with pytest.raises(ProtocolError, match="4 files in a cache of 3"):
        emulate("Greedy").result()


class Thrifty(Planner):
    params: RefillParams
    plans = ((0, [1, 2, 3]), (20, [4, 5, 6]))


@pytest.mark.parametrize(("share", "held"), [(0, {1, 2, 3}), (0.25, {2, 3, 4}), (0.5, {3, 4, 5})])
def test_after_keep_after_it_refills_what_its_hits_have_earned_and_keeps_the_most_used(share, held):
    script = {"model": "script", "requests": [[11, 0, 3], [12, 0, 3], [13, 0, 3], [14, 0, 2]]}
    phone = {"count": 1, "cache": 3, "demand": script, "protocols": [f"{__name__}:Thrifty"]}
    keys = {"Thrifty": {"keep_after": 10, "refill_share": share}}
    model = Emulation({"duration": 30, "groups": {"phone": phone, "cell": {"role": "base_station"}}, "protocols": keys})
    model.run_until(29)
    assert {*model.agent(0).cache} == held
