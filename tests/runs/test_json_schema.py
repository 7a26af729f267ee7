"""The schema for editors, judged by the jsonschema package against what a run itself accepts."""

import copy
import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from d2demu.runs.scenario.json_schema import scenario_schema
from d2demu.runs.scenario.loading import as_table, bundled_scenarios, load_scenario
from d2demu.runs.scenario.overrides import apply_override
from d2demu.runs.scenario.schema import Group, RadioTable, Scenario, SocialTable
from d2demu.world.errors import InputError
from support import ROOT

EXAMPLES = [path for path in sorted((ROOT / "examples").rglob("*.toml")) if "[groups." in path.read_text("utf-8")]
SCENARIOS = [*bundled_scenarios().values(), *EXAMPLES]
GROUP = "groups.phones."


@pytest.fixture(scope="module")
def editor():
    schema = scenario_schema()
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def smallest(key, value):
    table = {"groups": {"phones": {"count": 1}}}
    apply_override(table, key, value)
    return table


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_every_bundled_and_example_scenario_is_accepted_as_written_and_as_resolved(editor, path):
    editor.validate(tomllib.loads(path.read_text("utf-8")))
    editor.validate(as_table(load_scenario(path)))


def test_every_snippet_of_the_reference_is_accepted(editor):
    homes = {GROUP: Group, "social.": SocialTable, "radio.": RadioTable, "": Scenario}
    checked = 0
    for page in ("scenarios", "traces", "demand", "movement", "radio", "social"):
        for block in re.findall(r"```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text("utf-8"), re.DOTALL):
            for snippet in [block] if re.search(r"^\[", block, re.MULTILINE) else block.splitlines():
                for key, value in tomllib.loads(snippet).items():
                    home = next(prefix for prefix, table in reversed(homes.items()) if key in table.model_fields)
                    editor.validate(smallest(home + key, value))
                    checked += 1
    assert checked > 25


@pytest.mark.parametrize(
    ("key", "value", "good"),
    [
        ("duration", "1.5 h", True),
        ("duration", 90, True),
        ("duration", "10 minutes", False),
        ("radio.range", "10s", False),
        ("radio.range", -1, False),
        ("radio.loss", 1.5, False),
        ("radio.power", "-3dBm", True),
        ("radio.discovery", "beacon", False),
        ("radio.channel", {"model": "shannon", "noise_figure": "7dB"}, True),
        ("radio.channel", {"model": "disc", "exponent": 3}, False),
        ("world.area", ["1km", 500], True),
        ("world.area", [500], False),
        ("world.contacts", __file__, True),
        ("world.contacts", {"file": __file__, "columns": {"time": 1, "a": "from"}}, True),
        ("world.contacts", {"file": __file__, "columns": {"tiem": 1}}, False),
        ("library.file_size", ["1MB", 500], True),
        ("library.file_size", {"model": "pareto"}, False),
        ("social.communities", {"model": "given", "members": [[0], [1]]}, True),
        ("faults", [{"kind": "crash", "agents": 0}], True),
        (GROUP + "count", 1.5, False),
        (GROUP + "battery", "10Wh", True),
        (GROUP + "battery", {"level": 0.5}, True),
        (GROUP + "protocols", "lru", True),
        (GROUP + "mobility", "waypoint", True),
        (GROUP + "mobility", "waypiont", False),
        (GROUP + "mobility", {"speed": 1}, False),
        (GROUP + "mobility", {"model": "group", "leader": {"model": "walk", "speed": "3km/h"}}, True),
        (GROUP + "mobility", {"model": "group", "leader": {"model": "walk", "sped": 1}}, False),
        (GROUP + "mobility", {"model": f"{ROOT}/examples/orbit.py:Orbit", "radius": "30m"}, True),
        (GROUP + "placement", {"model": "points", "at": [1, 2]}, True),
        (GROUP + "demand", {"hours": [8, 18], "start": "1min"}, True),
    ],
)
def test_the_schema_and_a_run_agree(editor, key, value, good):
    table = smallest(key, value)
    try:
        loaded = bool(load_scenario(table))
    except InputError:
        loaded = False
    assert (editor.is_valid(table), loaded) == (good, good)


def test_a_misspelt_protocol_is_rejected(editor):
    assert not editor.is_valid(smallest(GROUP + "protocols", ["lur"]))


def keys(table, path=()):
    for key, value in table.items():
        if path not in (("groups",), ("protocols",)):  # names that the user chooses
            yield (*path, key)
        if isinstance(value, dict):
            yield from keys(value, (*path, key))


@pytest.mark.parametrize("name", ["campus", "ufc", "shapley"])
def test_a_misspelling_of_any_key_is_rejected(editor, name):
    clean = tomllib.loads(bundled_scenarios()[name].read_text("utf-8"))
    paths = list(keys(clean))
    assert len(paths) > 20
    for *parents, key in paths:
        table = inner = copy.deepcopy(clean)
        for step in parents:
            inner = inner[step]
        inner[key + "x"] = inner.pop(key)
        assert not editor.is_valid(table), (parents, key)
