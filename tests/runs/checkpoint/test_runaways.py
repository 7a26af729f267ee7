"""A run that could never end is stopped, with its agent and time, and a slow or a debugged one is not."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import tomli_w

from d2demu.runs import InputError, ProtocolError, load, run
from probes import at
from support import d2demu

WHO = r'agent 1 \(ue, group "all"\) at 2\.000000 s'
slow = pytest.mark.slow


def runaway(how):
    group = at(0, 1, 2, 3, protocols=[f"{Path(__file__).with_name('runaways.py')}:Runaway"])
    return {"duration": 5, "groups": {"all": group}, "protocols": {"Runaway": {"how": how}}}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("D2DEMU_PATIENCE_S", "1")


@pytest.mark.parametrize(
    ("how", "complaint"),
    [
        ("wait", rf"(?s){WHO}\. A handler has not returned after 1 s.*runaways\.py.*in wait"),
        ("swallow", rf"{WHO}\. A handler has not returned"),
        ("slow_timers", r"stands still at 2\.000000 s: agent 1 .* Runaway\.slow_timers"),
        pytest.param("spin", rf"(?s){WHO}\. A handler has not returned.*in spin", marks=slow),
        pytest.param("events", rf"{WHO}\. Its handlers keep raising local events", marks=slow),
        pytest.param("last_word", r"agent 1 .* at 5\.000000 s\. A handler has not returned", marks=slow),
    ],
)
def test_a_stuck_protocol_is_named_and_its_run_is_marked(impatient, tmp_path, how, complaint):
    tracer = sys.gettrace()
    with pytest.raises(ProtocolError, match=complaint) as caught:
        run(runaway(how), out=tmp_path)
    assert load(tmp_path).summary == {"complete": False, "error": str(caught.value)}
    assert sys.gettrace() is tracer


@slow
def test_a_stuck_protocol_is_named_off_the_main_thread_and_in_a_worker(impatient):
    with ThreadPoolExecutor(1) as pool, pytest.raises(ProtocolError, match=WHO):
        pool.submit(run, runaway("spin")).result()
    with pytest.raises(RuntimeError, match=WHO):
        run(runaway("wait"), workers=2)


@slow
def test_the_command_gives_up_on_a_handler_by_itself(tmp_path):
    (tmp_path / "stuck.toml").write_text(tomli_w.dumps(runaway("wait")))
    done = d2demu("run", "stuck.toml", "--workers", 0, cwd=tmp_path)
    assert done.returncode == 1
    assert "at 2.000000 s. A handler has not returned after 30 s" in done.stderr
    assert "watchdog.py" not in done.stderr


@pytest.mark.parametrize("how", ["timers", pytest.param("more_timers", marks=slow)])
def test_timers_of_zero_length_are_counted(how):
    with pytest.raises(ProtocolError, match=rf"stands still at 2\.000000 s: agent 1 .* Runaway\.{how}"):
        run(runaway(how))


@pytest.mark.parametrize("how", ["debug", "labour"])
def test_neither_a_debugger_nor_many_slow_handlers_are_a_stall(impatient, how):
    assert len(run(runaway(how)).records("done")) == 1


@pytest.mark.parametrize(
    ("how", "workers", "complaint"),
    [
        ("storm", 0, r"storm at 2\.\d+ s: [\d,]+ messages .* 20 MB\. Agent \d .* mostly Echo"),
        pytest.param("babble", 2, r"storm at 2\.000000 s: [\d,]+ messages .* Agent 1 ", marks=slow),
        pytest.param("more_events", 0, rf"local events are waiting.*{WHO}", marks=slow),
        pytest.param("scribble", 0, rf"recorded rows are waiting.*{WHO}", marks=slow),
    ],
)
def test_a_storm_is_stopped_at_the_limit(monkeypatch, how, workers, complaint):
    monkeypatch.setenv("D2DEMU_QUEUE_MB", "20")
    with pytest.raises(ProtocolError, match=complaint):
        run(runaway(how), workers)


@pytest.mark.parametrize("variable", ["D2DEMU_PATIENCE_S", "D2DEMU_QUEUE_MB"])
def test_a_limit_must_be_a_number(monkeypatch, variable):
    monkeypatch.setenv(variable, "lots")
    with pytest.raises(InputError, match=f'{variable} is "lots"'):
        run(runaway("wait"))
