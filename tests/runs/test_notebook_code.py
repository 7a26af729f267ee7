"""Classes and functions that a notebook's cells define. A cell is text that runs in `__main__`, and is in no file."""

import re
import subprocess
import sys
from types import ModuleType

import pytest

from d2demu.runs import InputError
from d2demu.runs.scenario.user_code import user_code
from support import ROOT

SETUP = """
import dataclasses, enum, functools, threading, typing
import numpy as np
from pydantic import Field, field_validator
from d2demu.agents import Message, Params, Protocol, always, on
from d2demu.runs import check, compare, resume, run, sweep
from d2demu.world.movement.waypoint import Waypoint

def scenario(protocol, **keys):
    phones = {"count": 4, "cache": 2, "request_every": 0.5, "protocols": [protocol], **keys}
    return {
        "duration": 3, "world": {"area": [20, 20]}, "library": {"files": 4, "file_size": "1kB"},
        "groups": {"phones": phones, "cell": {"role": "base_station"}},
    }

def swept(**options):
    study = {"scenario": scenario(Mine), "replications": 1, "metrics": [], "measure": measure}
    return sweep(study, **{"out": "study", "workers": 0, **options})

SIZE, WEIGHTS = 1, np.array([1, 2])

class Mood(enum.IntEnum):
    CALM = 0
    KEEN = 1

    def twice(self):
        return 2 * self

class Hello(Message):
    size: int
    mood: Mood = Mood.KEEN
    earlier: "Hello | None" = None

class Pair(typing.NamedTuple):
    left: int
    right: int = 0

@dataclasses.dataclass(slots=True)
class Tally:
    sizes: list[int] = dataclasses.field(default_factory=list)

class Knobs(Params):
    extra: int = Field(0, ge=0)

    @field_validator("extra")
    @classmethod
    def halve(cls, extra):
        return extra // 2

@functools.cache
def scaled(size):
    return int(size * WEIGHTS[0])

def measure(result):
    return {"size": result.records("mark")["size"].mean()}
"""
MINE = """
class Base(Protocol):
    def start(self):
        self.after(1, self.broadcast, Hello(self.size, earlier=Hello(0)))

class Mine(Base):
    params: Knobs
    OFFSET = 0

    def start(self):
        super().start()
        self.tally = Tally()

    @property
    def size(self):
        return Pair(scaled(SIZE) + self.OFFSET + self.params.extra).left

    @on(Hello)
    def hear(self, hello, sender):
        self.tally.sizes.append(hello.size)
        self.record("mark", size=hello.size * hello.mood.twice() // 2)

@always(Mine)
def nobody_hears_too_much(nodes):
    return all(len(node.tally.sizes) <= 3 for node in nodes)
"""


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Run a cell, and return its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))

    def run_cell(text):
        exec(text, vars(main))
        return main

    run_cell(SETUP + MINE)
    return run_cell


def outcome(main):
    done = main.swept()
    return done.runs["size"][0], done.reused


@pytest.mark.parametrize(
    ("edit", "size"),
    [
        (MINE.replace("scaled(SIZE)", "scaled(SIZE) * 2"), 2),
        ("SIZE = 3", 3),
        ("Mine.OFFSET = 3", 4),
        ("WEIGHTS[0] = 5; scaled.cache_clear()", 5),
        ("def scaled(size): return 6", 6),
        ("def measure(result): return {'size': 7}", 7),
    ],
    ids=range(6),
)
def test_a_run_is_made_again_after_any_change_to_what_it_uses(cell, edit, size):
    assert outcome(cell("")) == (1, 0)
    assert outcome(cell(edit)) == (size, 0)


def test_a_run_is_reused_after_the_same_cells_and_unrelated_variables(cell):
    assert outcome(cell("")) == (1, 0)
    assert outcome(cell(f"\n\n{SETUP}{MINE}\ntally = record = threading.Lock()")) == (1, 1)


def test_a_comparison_sees_a_class_that_was_defined_again(cell):
    call = "done = compare(scenario('lru'), [Mine], replications=1, references=False, workers=0)"
    first = cell(call).done
    second = cell(MINE.replace("after(1,", "after(2,") + call).done
    assert (second.reused, cell(call).done.reused) == (0, 1)
    assert first.runs["digest"][0] != second.runs["digest"][0]


def test_what_cannot_be_packed_runs_here_and_is_never_reused(cell):
    main = cell("LOCK = threading.Lock()\ndef scaled(size):\n    with LOCK: return size")
    assert [outcome(main), outcome(main)] == [(1, 0), (1, 0)]
    with pytest.raises(InputError, match=r'"LOCK" cannot be sent.*workers=0'):
        main.swept(workers=1)
    assert '"LOCK" cannot be sent' in str(main.check(main.scenario(main.Mine), 1, workers=2))


def test_an_earlier_definition_is_never_taken_for_the_latest(cell):
    with pytest.raises(InputError, match="defined again"):
        cell(f"old = Mine\n{MINE}\nrun(scenario(old))")
    with pytest.raises(InputError, match="run the protocol's cell again"):
        cell(f"{SETUP}\nrun(scenario(Mine))")


def test_a_module_that_was_edited_under_a_cell_stops_reuse(cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("d2demu.world.plugins.loading._now_ns", lambda: next(clock))
    (tmp_path / "cell_constants.py").write_text("FACTOR = 1\n")
    edited_ns = (tmp_path / "cell_constants.py").stat().st_mtime_ns
    clock = iter(lambda: now_ns, None)
    now_ns = edited_ns - 1
    cell("import cell_constants\ndef scaled(size): return cell_constants.FACTOR")
    now_ns = edited_ns + 1
    assert "cell_constants was edited after it was imported" in user_code(["__main__:Mine"]).live.obstacle
    del sys.modules["cell_constants"]


def test_a_resume_refuses_a_changed_cell(cell):
    main = cell("def stop(*_): raise KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        main.run(main.scenario(main.Mine), out="out", checkpoint_every=1, progress=main.stop)
    with pytest.raises(InputError, match="script or notebook has changed"):
        cell("SIZE = 2\nresume('out', trust=True)")
    assert cell("SIZE = 1\ndone = resume('out', trust=True)").done.summary["complete"]


IN_PARALLEL = """
class Still(Waypoint):
    note: str = "mine"

def digest(workers):
    table = scenario(Mine, mobility=Still) | {"protocols": {"Mine": {"extra": 4}}}
    done = run(table, workers)
    assert set(done.records("mark")["size"]) == {3}
    return done.summary["digest"]

assert digest(2) == digest(0)
measure = lambda result, own=measure: own(result)
assert swept(workers=1).runs.equals(swept(out="here").runs)
ranked = [compare(scenario("lru"), [Mine], replications=1, out=f"c{n}", workers=n).runs for n in (0, 1)]
assert len(ranked[0]) and ranked[0].equals(ranked[1])
found = check(scenario(Mine), 30, workers=1, overrides={"check.hash_seeds": 1})
assert found.violation == "nobody_hears_too_much" and not found.notes, found
assert found == check(scenario(Mine), 30, overrides={"check.hash_seeds": 0})
"""


def python(text, folder):
    done = subprocess.run([sys.executable, "-c", text], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_cells_give_the_same_answers_in_other_processes_and_are_known_again_after_a_restart(tmp_path):
    python(SETUP + MINE + IN_PARALLEL + "assert swept(out='kept').reused == 0\nprint()", tmp_path)
    again = "measure = lambda result, own=measure: own(result)\nprint(swept(out='kept').reused)"
    assert python(SETUP + MINE + again, tmp_path) == "1\n"


def test_the_manuals_example_prints_what_it_says(cell, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "code.md").read_text("utf-8"), re.DOTALL)
    cell(example)
    assert capsys.readouterr().out.split() == re.findall(r"# (\d)", example)
