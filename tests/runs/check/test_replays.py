"""A replay that passes is believed only while it tests what it tested."""

import re

import pytest

from d2demu.runs import check

CODE = """
from d2demu.agents import Message, Protocol, always, on

class Count(Message):
    number: int

class Careless(Protocol):
    def start(self):
        self.heard, self.gap = 0, False
        if self.id == 0:
            self.after(0.5 + self.random.random(), self.tell, 1)

    def tell(self, number):
        self.send(1, Count(number))
        if number == 1:
            self.after(0.02, self.tell, 2)

    @on(Count)
    def hear(self, count, sender):
        self.gap |= count.number > self.heard + 1
        self.heard = count.number

class Renamed(Careless): ...

class Mended(Careless):
    def hear(self, count, sender):
        self.heard += count.number == self.heard + 1

@always(Careless)
def no_number_is_skipped(nodes):
    return not any(node.gap for node in nodes)
"""


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counting.py").write_text(CODE)
    scenario = {
        "duration": 4,
        "world": {"area": [5, 5]},
        "groups": {"pair": {"count": 2, "protocols": "counting.py:Careless"}},
        "check": {"faults": ["drop"], "hash_seeds": 0},
    }
    return check(scenario, 20, out="found").replay


def running(name):
    return {"groups.pair.protocols": f"counting.py:{name}"}


def test_a_replay_fails_again_in_its_first_trial(replay):
    found = check(replay, 1)
    assert (found.violation, found.trials, found.notes) == ("no_number_is_skipped", 1, ())


@pytest.mark.parametrize("trials", [1, 20])
def test_a_new_name_is_no_fix(replay, trials):
    found = check(replay, trials, overrides=running("Renamed"), out="again")
    assert found.violation == "no_number_is_skipped"
    assert re.search("no longer hits.*searched afresh", str(found))
    assert check(found.replay, 1).trials == 1


def test_a_fix_by_subclass_passes_the_fresh_search(replay):
    found = check(replay, 1, overrides=running("Mended"))
    assert (found.passed, found.trials) == (True, 20)


def test_a_fix_in_place_needs_no_fresh_search(replay, tmp_path):
    (tmp_path / "counting.py").write_text(CODE.replace("count.number > self.heard + 1", "False"))
    found = check(replay, 1)
    assert (found.passed, found.trials, found.notes) == (True, 1, ())


def test_a_replay_without_its_table_is_searched_afresh_too(replay):
    found = check(replay, 100, overrides=running("Renamed") | {"check.replay": None})
    assert found.violation == "no_number_is_skipped"
    assert "no longer hits any message" in str(found)


def test_a_built_in_scheme_is_not_failed_for_a_scenario_without_communities():
    scenario = {
        "duration": 4,
        "world": {"area": [20, 20]},
        "library": {"files": 5, "file_size": "1kB"},
        "groups": {"phones": {"count": 3, "cache": 2, "protocols": "shapley"}, "cell": {"role": "base_station"}},
        "check": {"hash_seeds": 0},
    }
    name = "a_file_crosses_another_community"
    found = check(scenario, 1)
    assert found.passed
    assert f"{name} never held" in str(found)
    assert check(scenario, 1, overrides={"check.properties": [name]}).violation == name
