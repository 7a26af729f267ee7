"""Slips that once gave a traceback, a misleading message or a false success."""

import zipfile

import pytest

from d2demu.runs import InputError, load_scenario
from d2demu.runs.scenario.overrides import parse_override
from d2demu.runs.scenario.resolved import ResolvedScenario

FILES = {
    "school.txt": "20 1 2\n40 1 2\n",
    "script.py": "import sys\nsys.exit(0)\n",
    "half.py": "from d2demu.world.movement import Mobility\nclass Half(Mobility): pass\n",
    "late.toml": "[groups.phones]\ncount = 1\nduration = 5\n",
    "deep.toml": "a = " + "[" * 5000,
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("world.contacts=scool.txt", 'Did you mean "school.txt"'),
        ("world.contacts=~nobody-at-all/trace", "there is no file"),
        pytest.param("world.contacts=" + "x" * 300, "there is no file", id="long name"),
        ("social.ties=school.txt", 'model = "file", file = '),
        ("groups.phones.mobility=school.txt", 'model = "trace", file = '),
        ("groups.phones.mobility=half.py:Half", "unfinished. Define start"),
        ("groups.phones.protocols=script.py", '"script.py:Name"'),
        ("groups.phones.protocols=script.py:Mine", "line 2: SystemExit"),
        ("groups.phones.protocols=~nobody-at-all/mine.py:Mine", "cannot read"),
        ("radio.range=1,5m", "Decimals take a point"),
        pytest.param("radio.range=1" + "0" * 400, "not finite", id="huge integer"),
        ("radio.rate=1e-300", "radio.rate: it should be greater"),
        ("world.area=[1e308, 1e308]", r"world.area\[0\]: .* too large"),
    ],
)
def test_a_bad_override_is_refused_with_its_remedy(assignment, message):
    with pytest.raises(InputError, match=message):
        ResolvedScenario(load_scenario("campus", dict([parse_override(assignment)])))


@pytest.mark.parametrize(
    ("name", "message"),
    [("late.toml", "above the first"), ("deep.toml", "not valid TOML"), ("x" * 300, "there is no scenario")],
    ids=["misplaced key", "deep brackets", "long name"],
)
def test_a_bad_scenario_file_is_refused_with_its_remedy(name, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name)


def test_only_a_file_key_is_looked_for_in_the_working_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/run.toml").write_text("[groups.phones]\n")
    with zipfile.ZipFile("archive", "w") as archive:
        archive.writestr("school.txt", "20 5 6\n40 6 7\n")
    overrides = {"world.contacts": "archive", "world.contacts.member": "school.txt"}
    assert ResolvedScenario(load_scenario("elsewhere/run.toml", overrides)).count == 3


def test_microseconds_may_be_written_with_their_sign():
    assert load_scenario("campus", {"radio.latency": "500µs"}).radio.latency == pytest.approx(5e-4)
