"""Built-in messages and protocols keep the ids of release 1, which wrote ids.json, whatever they are called now."""

import json
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

from d2demu import agents
from d2demu.agents import Message, Protocol
from d2demu.agents.messages import kind_of, message_classes
from d2demu.agents.protocols import BUILT_IN
from d2demu.runs import run
from d2demu.world import plugins

PINNED = json.loads((Path(__file__).parent / "release1/ids.json").read_text())
SOURCE = """
from d2demu.agents import Message, Protocol, on

class {message}(Message):
    {stated}
    luck: float

class {protocol}(Protocol, stable_id="{protocol_id}"):
    def start(self):
        self.after(1, self.speak)

    def speak(self):
        self.broadcast({message}(self.random.random()))

    @on({message})
    def hear(self, message, sender):
        self.record("heard", luck=message.luck)
"""
SCENARIO = """
duration = "2s"
world.area = [10, 10]
[groups.phones]
role = "ue"
count = 3
protocols = ["{file}.py:{protocol}"]
"""


def built_in(base):
    modules = [import_module(found.name) for found in pkgutil.walk_packages(agents.__path__, "d2demu.agents.")]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    return [cls for cls in classes if issubclass(cls, base) and cls is not base]


@pytest.mark.parametrize("base", [Message, Protocol])
def test_every_built_in_class_states_an_id_of_its_own(base):
    ids = {cls: vars(cls).get("__stable_id__") for cls in built_in(base)}
    assert [cls for cls, stated in ids.items() if not stated] == []
    # A part shares its id with the base class that is made of it.
    own = [stated for cls, stated in ids.items() if stated != ids.get(cls.__bases__[0])]
    assert len(set(own)) == len(own) > 20


def test_messages_keep_the_tags_and_kinds_of_release_1():
    built_in(Message)
    for stable_id, tag in PINNED["messages"].items():
        kind = kind_of(message_classes()[stable_id])
        assert (kind.tag, kind.name) == (tag, stable_id.partition(":")[2])


@pytest.mark.parametrize("name", PINNED["protocols"])
def test_schemes_keep_the_names_that_seed_their_random_streams(name):
    parts = plugins.find(name, "protocol", BUILT_IN).parts
    assert sorted({cls.__name__ for classes in parts.values() for cls in classes}) == PINNED["protocols"][name]


def test_a_subclass_does_not_inherit_an_id():
    class Mine(agents.Advert):
        pass

    class Own(import_module("d2demu.agents.coordination").Member):
        pass

    assert (kind_of(Mine).path, Own.__name__) == (f"{__name__}:{Mine.__qualname__}", "Own")


def outcome(folder, file, message, protocol, stated='__stable_id__ = "first:Hail"', protocol_id="Caller"):
    (folder / f"{file}.py").write_text(SOURCE.format_map(locals()))
    (folder / f"{file}.toml").write_text(SCENARIO.format_map(locals()))
    result = run(folder / f"{file}.toml", record="all")
    tables = [result.table(name).to_csv() for name in ("sends", "events")]
    return result.summary["digest"], result.records("heard").to_csv(), *tables


def test_renaming_a_file_and_its_classes_moves_nothing(tmp_path):
    first = outcome(tmp_path, "first", "Hail", "Caller")
    assert outcome(tmp_path, "second", "Shout", "Crier") == first
    assert outcome(tmp_path, "third", "Hail", "Caller", stated="")[0] != first[0]
    assert outcome(tmp_path, "fourth", "Hail", "Crier", protocol_id="")[1] != first[1]
