"""Whose code ran: files, their siblings and packages, as they are on disk now."""

import importlib
import sys
import sysconfig
from pathlib import Path

import pytest

from d2demu.agents import Fetched, Protocol, always, on
from d2demu.runs import InputError, ProtocolError, compare, resume, run, sweep
from d2demu.runs.launch.hosts.code import describe, locate
from d2demu.world.plugins.files import behind_file, is_library

HEAD = "from d2demu.agents import Fetched, Message, Protocol, on\n"
KEEPER = """
class {name}(Protocol):
    writes_cache = True

    @on(Fetched)
    def got(self, event, source):
        {inside}
        if KEEP and not self.cache.full and event.file not in self.cache:
            self.cache.put(event.file, "mine")
"""
MARKER = """
class Mine(Protocol):
    def start(self):
        {inside}
        self.record("mark", size=SIZE)
"""
IMPORTS = {
    "at the top": ("from settings import {0}\n", "pass"),
    "in a handler": ("", "from settings import {0}"),
    "by a call": ("import importlib\n{0} = importlib.import_module('sett' + 'ings').{0}\n", "pass"),
    "through a sibling": ("from middle import value\n", "{0} = value().{0}"),
    "from a package": ("", "from parts.inner import {0}"),
}


def scenario(protocols, **groups):
    phones = {"count": 4, "cache": 2, "request_every": 0.5, "protocols": protocols}
    return {
        "duration": 4,
        "world": {"area": [20, 20]},
        "library": {"files": 4, "file_size": "1kB"},
        "groups": {"phones": phones, "cell": {"role": "base_station"}, **groups},
    }


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def project(folder, how, body, variable, value, name="Mine"):
    top, inside = (text.format(variable) for text in IMPORTS[how])
    write(f"{folder}/mine.py", HEAD + top + body.format(name=name, inside=inside))
    write(f"{folder}/settings.py", f"{variable} = {value}\n")
    write(f"{folder}/middle.py", "def value():\n    import settings\n    return settings\n")
    write(f"{folder}/parts/__init__.py", "")
    write(f"{folder}/parts/inner.py", "from .deeper import *\n")
    write(f"{folder}/parts/deeper.py", "from settings import *\n")
    return f"{folder}/mine.py:{name}"


def marks(result):
    return result.records("mark")["size"].tolist()


def swept(reference, **options):
    study = {"scenario": scenario(reference), "replications": 1, "metrics": {"m": {"record": "mark", "field": "size"}}}
    done = sweep(study, out="study", workers=0, overwrite=True, **options)
    return done.runs["m"][0], done.reused


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def package(tmp_path, monkeypatch):
    write("mypkg/__init__.py", "")
    write("mypkg/settings.py", "SIZE = 1\n")
    write("mypkg/mine.py", HEAD + "from . import settings\n" + MARKER.format(inside="SIZE = settings.SIZE"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    return "mypkg.mine:Mine"


def test_protocols_in_two_folders_each_get_their_own_settings():
    both = [project(f"v{n}", "at the top", KEEPER, "KEEP", n == 1, f"Mine{n}") for n in (1, 2)]
    done = compare(scenario([]), both, replications=1, references=False, workers=0)
    scores = dict(zip(done.ranking["protocol"], done.ranking["offloading"], strict=True))
    assert scores["Mine1"] > 0 == scores["Mine2"]


@pytest.mark.parametrize("how", IMPORTS)
def test_one_run_can_use_two_folders_and_sees_an_edit(how):
    first, second = (project(f"v{n}", how, MARKER, "SIZE", n, "Mine") for n in (1, 2))
    write("v2/other.py", Path("v2/mine.py").read_text().replace("Mine", "Other"))
    both = scenario(first, others={"count": 1, "protocols": "v2/other.py:Other"})
    assert marks(run(both)) == [1, 1, 1, 1, 2]
    write("v1/settings.py", "SIZE = 3\n")
    assert marks(run(both)) == [3, 3, 3, 3, 2]
    assert marks(run(scenario(second))) == [2] * 4


def test_a_sibling_neither_hides_a_library_nor_takes_the_place_of_the_users_own_module(tmp_path, monkeypatch):
    write("settings.py", "SIZE = 7\n")
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("settings")
    reference = project("v1", "in a handler", "import random, numpy\n" + MARKER, "SIZE", 1)
    for name in ("random", "numpy"):
        write(f"v1/{name}.py", "raise SystemExit\n")
    assert marks(run(scenario(reference))) == [1] * 4
    assert sys.modules["settings"] is own
    assert {file.name for file in behind_file(tmp_path / "v1" / "mine.py")} == {"mine.py", "settings.py"}


def test_namesakes_among_messages_stay_apart():
    code = """
class Hello(Message):
    size: {kind}

class Mine(Protocol):
    def start(self):
        self.after(1, self.broadcast, Hello({value}))

    @on(Hello)
    def hear(self, hello, sender):
        self.record("mark", size=hello.size)
"""
    write("v1/mine.py", HEAD + code.format(kind="int", value=1))
    write("v2/mine.py", HEAD + code.format(kind="float", value=2.5))
    heard = [set(marks(run(scenario(f"v{n}/mine.py:Mine"), wire="all"))) for n in (1, 2, 1)]
    assert heard == [{1}, {2.5}, {1}]
    with pytest.raises(InputError, match="two different classes of message"):
        run(scenario("v1/mine.py:Mine", others={"count": 1, "protocols": "v2/mine.py:Mine"}))


def test_a_sweep_of_a_package_sees_an_edit_to_its_settings(package):
    assert [swept(package), swept(package)] == [(1, 0), (1, 1)]
    write("mypkg/settings.py", "SIZE = 2\n")
    assert swept(package) == (2, 0)


def test_a_sweep_sees_a_variable_that_was_set_from_python(package):
    assert swept(package) == (1, 0)
    sys.modules["mypkg.settings"].SIZE = 5
    assert swept(package) == (5, 0)


@pytest.mark.slow
def test_workers_get_the_path_and_the_variables_of_their_parent(package):
    importlib.import_module("mypkg.settings").SIZE = 5
    assert marks(run(scenario(package), workers=1)) == [5] * 4


@pytest.mark.parametrize("how", IMPORTS)
def test_a_resume_refuses_an_edit_to_a_module_of_constants(how):
    def interrupt(done_s, _total_s):
        raise KeyboardInterrupt

    reference = project("v1", how, MARKER, "SIZE", 1)
    with pytest.raises(KeyboardInterrupt):
        run(scenario(reference), out="out", checkpoint_every=1, progress=interrupt)
    write("v1/settings.py", "SIZE = 2\n")
    with pytest.raises(InputError, match="the module settings has changed"):
        resume("out", trust=True)
    write("v1/settings.py", "SIZE = 1\n")
    assert resume("out", trust=True).summary["digest"] == run(scenario(reference)).summary["digest"]


def test_a_host_with_other_settings_in_a_package_is_refused(package):
    run(scenario(package))
    code = describe([], [package])
    assert locate(code, []) == {}
    write("mypkg/settings.py", "SIZE = 2\n")
    with pytest.raises(InputError, match=r"the module mypkg\.settings differs"):
        locate(code, [])


def test_a_library_is_what_an_installer_put_there_wherever_that_is(tmp_path):
    write("target/lib/__init__.py", "")
    write("target/own.py", "")
    write("target/lib-1.0.dist-info/RECORD", "lib/__init__.py,sha256=x,0\n")
    standard = Path(sysconfig.get_path("stdlib"), "random.py").resolve()
    assert all(map(is_library, [tmp_path / "target/lib/__init__.py", Path(pytest.__file__).resolve(), standard]))
    assert not any(map(is_library, [tmp_path / "target/own.py", Path(__file__).resolve()]))


def generator(self, *_):
    yield


async def coroutine(self, *_): ...


async def both(self, *_):
    yield


@pytest.mark.parametrize("function", [generator, coroutine, both])
def test_a_function_that_would_never_run_is_refused_where_it_is_defined(function):
    class Base(Protocol):
        @on(Fetched)
        def got(self, event, source): ...

    for name in ("start", "stop", "choose_source", "will_serve", "got"):
        with pytest.raises(TypeError, match="would never run"):
            type("Mine", (Base,), {name: function})
    for decorator in (on(Fetched), always(Base)):
        with pytest.raises(TypeError, match="would never run"):
            decorator(function)


@pytest.mark.parametrize(
    "body",
    [
        "def start(self): self.after(1, self.tick)\n    def tick(self): yield",
        "def start(self): self.every(1, self.tick)\n    async def tick(self): ...",
        "@logged\n    def start(self): yield",
        "@on(Fetched)\n    @logged\n    def got(self, event, source): yield",
    ],
)
def test_a_timer_or_a_decorated_function_that_would_never_run_fails_the_run(body):
    logged = "from functools import wraps\ndef logged(f): return wraps(f)(lambda *given: f(*given))\n"
    write("mine.py", f"{HEAD}{logged}class Mine(Protocol):\n    {body}\n")
    with pytest.raises(ProtocolError, match="would never run"):
        run(scenario("mine.py:Mine"))


def test_a_protocol_from_inside_a_function_is_refused_with_the_cause():
    class Inner(Protocol):
        pass

    with pytest.raises(InputError, match=r"groups\.a\.protocols: Inner is defined inside a function\. Move it"):
        run({"duration": 1, "groups": {"a": {"count": 1, "protocols": [Inner]}}})
