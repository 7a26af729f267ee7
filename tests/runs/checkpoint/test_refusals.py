"""What cannot be saved or resumed is refused by name, and nothing is lost."""

import errno
import json
import os
import shutil

import msgpack
import msgspec
import pytest
from interrupting import HOARDING, assert_unbroken, start

from d2demu.runs import Emulation, InputError, ProtocolError, RunError, load, run
from d2demu.runs.engine.checkpoint.decoding import unpack
from d2demu.runs.engine.checkpoint.encoding import pack
from d2demu.runs.launch.resuming import reopen
from d2demu.runs.launch.running import resume
from d2demu.runs.record import checkpoints as store
from d2demu.runs.record import lease
from d2demu.runs.record.saved_state import Snapshot
from probes import at, contact_file

PLAIN = {
    "duration": 8,
    "library": {"files": 5},
    "groups": {"phones": at(0, 5, cache=2, request_every=1), "cell": {"role": "base_station", "count": 1}},
}
NEWEST = "checkpoints/000006000000-000-of-001.msgpack"


@pytest.fixture(scope="module")
def unbroken():
    return run(PLAIN)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return start(PLAIN, tmp_path_factory.mktemp("stopped"), 2, record="requests", stop_s=7).folder


@pytest.fixture
def stopped(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def assert_refused(folder, complaint, **options):
    before = contents(folder)
    with pytest.raises(InputError, match=complaint):
        resume(folder, **options)
    assert contents(folder) == before


def edit(file, old, new):
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("what", "at_s", "complaint"),
    [
        ("lambda", 0, r"Leaky\.scores\.default_factory cannot .* agent 0 .* 0\.000000 s it is a lambda"),
        ("generator", 0, r"Leaky\.plans\['next'\]\[0\]\.owner cannot .* generator"),
        ("lock", 0, r"durable\['Leaky'\]\['lock'\] cannot .* _thread\.lock"),
        ("local", 0.5, r"Leaky\.thing cannot .* at 1\.000000 s .* defined inside a function"),
        ("argument", 0, r"An argument of the timer of Leaky\.leak cannot"),
        ("knot", 0, r"state of agent 0 .* cannot be restored"),
        ("class", 0, r"hoarding\.Leaky\.everyone cannot .* variable of a class or module"),
        ("module", 3, r"hoarding\.WEIGHTS cannot .* changed by 10\.000000 s"),
    ],
)
def test_state_that_cannot_be_stored_is_named_long_before_the_first_checkpoint(tmp_path, what, at_s, complaint):
    groups = {"all": at(0, protocols=[f"{HOARDING}:Leaky"])}
    scenario = {"duration": 200, "groups": groups, "protocols": {"Leaky": {"what": what, "at": at_s}}}
    with pytest.raises(ProtocolError, match=complaint):
        run(scenario, out=tmp_path, checkpoint_every="100s")


@pytest.mark.parametrize(
    ("every", "complaint"), [(0, "no interval"), ("-1s", "no interval"), ("soon", "soon"), ("1us", "more than 100,000")]
)
def test_a_bad_interval_is_refused_before_the_folder_is_made(tmp_path, every, complaint):
    with pytest.raises(InputError, match=f"--checkpoint-every: .*{complaint}"):
        run(PLAIN, out=tmp_path / "out", checkpoint_every=every)
    assert not (tmp_path / "out").exists()


def test_checkpoints_need_a_folder_and_a_resume_needs_checkpoints(tmp_path):
    with pytest.raises(InputError, match="need a folder"):
        run(PLAIN, checkpoint_every=1)
    assert_refused(tmp_path, "not a run folder")
    Emulation(PLAIN, out=tmp_path)
    assert_refused(tmp_path, "started without --checkpoint-every")


def test_a_moved_folder_resumes_and_a_finished_one_is_only_read(stopped, unbroken):
    assert msgpack.unpackb((stopped / NEWEST).read_bytes())["format"] == 2
    resumed = resume(stopped, checkpoint_every=0.5)
    assert_unbroken(resumed, unbroken)
    assert [time_us for time_us, _ in store.whole_checkpoints(stopped)] == [7_000_000, 7_500_000]
    before = contents(stopped)
    assert resume(stopped).summary == resumed.summary
    assert contents(stopped) == before
    run(PLAIN, out=stopped, overwrite=True)
    assert not (stopped / "checkpoints").exists()


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_checkpoint_is_refused_and_the_remedy_works(stopped, unbroken, damage):
    (stopped / NEWEST).write_bytes(damage((stopped / NEWEST).read_bytes()))
    assert_refused(stopped, r"000-of-001\.msgpack is damaged: .* delete it")
    (stopped / NEWEST).unlink()
    assert_unbroken(resumed := resume(stopped), unbroken)
    assert resumed.summary["resumed_at"] == 4


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        (NEWEST, b"format\x02", b"format\x03", "has format 3"),
        ("scenario.toml", b"files = 5", b"files = 6", r"scenario\.toml has changed"),
        ("run.json", b'"record": "requests"', b'"record": "all"', "another run, or run.json was edited"),
        ("run.json", b'"numpy": "', b'"numpy": "0', "began with numpy 0"),
        ("run.json", b'"every_us": 2000000', b'"every_us": "x"', r"run\.json is damaged"),
        ("requests/000-00000001.parquet", b"PAR1", b"PAR2", r"00000001\.parquet is missing or damaged"),
    ],
)
def test_an_edited_folder_is_refused(stopped, name, old, new, complaint):
    edit(stopped / name, old, new)
    assert_refused(stopped, complaint)


def test_a_checkpoint_that_names_other_code_is_refused_without_importing_it(stopped, monkeypatch, tmp_path):
    (tmp_path / "bystander.py").write_text("import pathlib; pathlib.Path(__file__).with_name('ran').touch()")
    monkeypatch.syspath_prepend(tmp_path)
    part = msgspec.msgpack.decode(pack(unpack((stopped / NEWEST).read_bytes())["part"]), type=store.Part)
    state = unpack(part.state)
    agents, entries, shapes = unpack(*Snapshot(*state["agents"]).shared)
    state["agents"] = Snapshot(shared=[pack((agents, entries, [("bystander:Thing", *shape[1:]) for shape in shapes]))])
    store.write_part(stopped, msgspec.structs.replace(part, state=pack(state)))
    with pytest.raises(InputError, match="names 'bystander:Thing', which is no part of this run's protocols"):
        resume(stopped, trust=True)
    assert not (tmp_path / "ran").exists()


def test_a_users_code_needs_trust_and_must_be_unchanged_like_every_input(tmp_path):
    mine, sibling, out = tmp_path / "mine.py", tmp_path / "mine_sibling.py", tmp_path / "out"
    mine.write_text("import mine_sibling\nfrom d2demu.agents import Protocol\nclass Mine(Protocol): ...\n")
    sibling.write_text("LIMIT = 1\n")
    trace = contact_file(tmp_path, (0, 1, 0, 8))
    scenario = {"world": {"contacts": str(trace)}, "groups": {"all": {"protocols": [f"{mine}:Mine"]}}}
    start(scenario, out, 2, stop_s=5)
    assert_refused(out, r"mine\.py:Mine.*--trust")
    for file in (mine, sibling, trace):
        before = file.read_bytes()
        file.write_bytes(before + b"\n")
        assert_refused(out, rf"{file.stem}\S* has changed since the run began", trust=True)
        file.write_bytes(before)
    assert resume(out, trust=True).summary["resumed_at"] == 4


def test_a_resume_deletes_nothing_through_a_link(stopped, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "data.parquet").touch()
    (stopped / "links").symlink_to(tmp_path / "elsewhere")
    assert_refused(stopped, "links is a link")
    assert (tmp_path / "elsewhere" / "data.parquet").exists()


def test_a_run_that_still_goes_is_not_resumed_and_a_late_worker_stays_out(stopped, monkeypatch):
    monkeypatch.setattr(lease, "WAIT_S", 0)
    _, first = reopen(stopped)
    assert_refused(stopped, "still going")
    first.fail("killed")
    _, second = reopen(stopped)
    assert lease.Lease.join(stopped, second.plan.attempt)
    with pytest.raises(RunError, match="another process has taken over"):
        lease.Lease.join(stopped, first.plan.attempt)


@pytest.mark.parametrize("writes", range(0, 9, 2))
def test_a_disk_that_fills_gives_a_clear_error_and_keeps_the_last_checkpoint(tmp_path, monkeypatch, unbroken, writes):
    model, replace, left = Emulation(PLAIN, out=tmp_path, checkpoint_every=2), os.replace, iter(range(writes))

    def fill(draft, path):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(draft, path)

    model.run_until(2.5)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fill)
        with pytest.raises(RunError, match=r"cannot write .*: No space left on device"):
            model.result()
        assert not load(tmp_path).complete
        assert not list(tmp_path.rglob("*.draft"))
        with pytest.raises(InputError, match=r"cannot resume in .*: No space left on device"):
            resume(tmp_path)
        with pytest.raises(InputError, match=r"cannot write in .*: No space left on device"):
            run(PLAIN, out=tmp_path / "new")
        assert not list((tmp_path / "new").iterdir())
    assert_unbroken(resumed := resume(tmp_path), unbroken)
    assert resumed.summary["resumed_at"] >= 2
    assert json.loads((tmp_path / "run.json").read_text())["checkpoints"]["every_us"] == 2_000_000
