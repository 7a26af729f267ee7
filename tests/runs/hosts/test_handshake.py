"""What a host accepts from a broker, and a broker from a host."""

from pathlib import Path

import msgpack
import msgspec
import pytest
from hosting import write_code
from hypothesis import given
from hypothesis import strategies as st

from d2demu.runs.errors import LostProcess, RunError
from d2demu.runs.launch.hosts import files
from d2demu.runs.launch.hosts import messages as m
from d2demu.runs.launch.hosts.admission import Admission
from d2demu.runs.launch.hosts.code import describe, locate
from d2demu.runs.launch.processes import Task
from d2demu.world.errors import InputError
from d2demu.world.parts import files_in


@pytest.fixture
def here(tmp_path):
    (tmp_path / "here").mkdir()
    return tmp_path / "here"


@pytest.fixture
def code(tmp_path):
    folder = tmp_path / "there" / "project"
    folder.mkdir(parents=True)
    write_code(folder)
    return describe([folder / "chatter.py"], ["toy_shards:Ticker", "12:30", "lru"])


@pytest.mark.parametrize("inside", ["", "project", "there/project"])
def test_a_copy_is_found_by_any_ending_of_its_path_and_with_any_line_ends(code, here, inside):
    (here / inside).mkdir(parents=True, exist_ok=True)
    write_code(here / inside)
    (here / inside / "sums.py").write_bytes((here / inside / "sums.py").read_bytes().replace(b"\n", b"\r\n"))
    assert list(locate(code, [here]).values()) == [here / inside / "chatter.py"]


def test_only_names_and_checksums_travel(code):
    assert b"def " not in m.encode(code)


@pytest.mark.parametrize("name", ["chatter.py", "sums.py"])
@pytest.mark.parametrize(("content", "fault"), [(None, "is missing"), ("pass", "differs")])
def test_a_missing_or_different_file_is_refused_by_name(code, here, name, content, fault):
    write_code(here)
    (here / name).write_text(content) if content else (here / name).unlink()
    with pytest.raises(InputError, match=f"{name} {fault}"):
        locate(code, [here])


@pytest.mark.parametrize(
    ("field", "entry", "complaint"),
    [
        ("versions", {"numpy": "0.9"}, r"numpy is \d.* on the worker, and 0.9 on the broker"),
        ("versions", {"Python": "2.7"}, r"Python is 3\.\d+ on the worker"),
        ("versions", {"not-installed": "1"}, "not-installed is missing on the worker"),
        ("package", {"agents/host.py": "edited"}, "d2demu itself differs .* agents/host.py"),
        ("modules", {"toy_shards": "edited"}, "the module toy_shards differs"),
        ("modules", {"no.such": "sum"}, "the module no.such is missing"),
        ("files", {"/a/../../x.py": {"x.py": "sum"}}, "leads out"),
        ("files", {"/a/x.py": {"x.py": "sum", "/y.py": "sum"}}, "leads out"),
    ],
)
def test_any_other_difference_is_refused_by_name(code, here, field, entry, complaint):
    write_code(here)
    with pytest.raises(InputError, match=complaint):
        locate(msgspec.structs.replace(code, **{field: getattr(code, field) | entry}), [here])


@pytest.mark.parametrize(
    "path", ["/a/mine.py", "/a/MINE.PY", "/a/mine.pyc", "/a/mine.so", "/a/..", "/../a", "/", "a\0"]
)
def test_code_is_not_taken_as_an_input(here, path):
    with pytest.raises(InputError, match="never code"):
        files.input_place(here, path)


@pytest.mark.parametrize("named", ["/far/logs", "/far/logs/*/*.dat", "/far/**/*.dat"])
def test_a_folder_or_glob_finds_its_files_on_another_host(here, named):
    places = {path: files.input_place(here, path) for path in ("/far/logs/a/1.dat", "/far/logs/b/1.dat")}
    for place in places.values():
        place.parent.mkdir(parents=True)
        place.touch()
    job = msgpack.packb({"scenario": {"file": named, "other": "/far/else"}})
    moved = msgpack.unpackb(files.relocate(job, places, here / "out"))["scenario"]
    assert (files_in(Path(moved["file"])), moved["other"]) == (list(places.values()), "/far/else")


def test_a_job_runs_only_the_code_that_the_handshake_found(here):
    def relocated(reference):
        job = msgpack.packb({"scenario": {"protocols": [reference], "file": "/far/a.csv", "note": "see it.py:3"}})
        places = {"/far/mine.py": here / "mine.py", "/far/a.csv": here / "a.csv"}
        return msgpack.unpackb(files.relocate(job, places, here / "out"))["scenario"]

    expected = {"protocols": [f"{here}/mine.py:Mine"], "file": f"{here}/a.csv", "note": "see it.py:3"}
    assert relocated("/far/mine.py:Mine") == expected
    (here / "other.py").touch()
    for reference in (f"{here}/other.py:Other", "../other.py:Other"):
        with pytest.raises(InputError, match=r"other.py, which was not part of the handshake"):
            relocated(reference)


@given(st.lists(st.sampled_from(["/", "..", ".", "records", "checkpoints", "0-1", ".parquet", ".msgpack", "\\", "\n"])))
def test_a_returned_file_can_only_land_in_a_table_or_among_the_checkpoints(tmp_path_factory, parts):
    folder = tmp_path_factory.getbasetemp()
    for name in ("".join(parts), f"records/{''.join(parts)}.parquet"):
        try:
            path = files.result_place(folder, name).resolve()
        except RunError:
            continue
        assert (path.parent, path.suffix) in [(folder / "records", ".parquet"), (folder / "checkpoints", ".msgpack")]
        assert not path.name.startswith(".")


def test_a_checkpoint_follows_its_tables_and_drafts_stay(here):
    names = ["checkpoints/1.msgpack", "records/000-2.parquet", "requests/000-1.parquet", "records/.000-3.parquet"]
    for name in names:
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text(name)
    assert [piece.name for piece in files.new_results(here)] == names[2::-1]
    assert [path.name for path in here.glob("*/*")] == [".000-3.parquet"]


class Desk:
    """An admission with one assigned host."""

    def __init__(self, folder):
        self.sent = []
        task = Task(msgpack.packb({"scenario": {}, "base": str(folder)}), 1, [], folder)
        self.admission = Admission(task, "run", 1, 20, lambda *sent: self.sent.append(sent), lambda _: None)
        self.hear(m.Join("far\x1b[2J", 7), m.Accept())
        self.admission.assign()

    def hear(self, *messages, sender=b"host"):
        for message in messages:
            self.admission.hear(sender, message if isinstance(message, bytes) else m.encode(message))
        return self.admission.error


def piece(offset, data, size=4, name="records/a.parquet"):
    return m.Piece(name, offset, size, data)


def test_a_file_gets_its_name_only_when_it_is_whole(here):
    desk = Desk(here)
    desk.hear(piece(0, b"ab"))
    assert not (here / "records" / "a.parquet").exists()
    assert desk.hear(piece(2, b"cd")) is None
    assert [path.read_bytes() for path in here.glob("*/*")] == [b"abcd"]


@pytest.mark.parametrize(
    ("heard", "complaint"),
    [
        ([piece(2, b"cd")], "out of its order"),
        ([piece(0, b"abcde")], "out of its order"),
        ([piece(0, b"ab"), piece(2, b"cd", name="records/b.parquet")], "out of its order"),
        ([piece(0, b"abcd", name="run.json")], "no table"),
        ([piece(0, b"ab"), b""], "closed its connection"),
        ([piece(0, b"ab"), m.Leave(False, [])], "left before"),
        ([m.GetPiece(0, 0)], "out of its place"),
        ([b"\xdc\xff\xff" * 1000], "garbled"),
    ],
)
def test_a_hosts_fault_ends_the_run_and_leaves_no_part_of_a_file(here, heard, complaint):
    desk = Desk(here)
    error = desk.hear(*heard)
    desk.admission.close()
    assert complaint in str(error)
    assert str(error).startswith("Worker 0 on far\\x1b[2J (process 7)")
    assert list(here.glob("*/*")) == []


def test_once_a_table_cannot_be_written_no_checkpoint_that_counts_on_it_is_kept(here):
    (here / "records").write_text("in the way")
    desk = Desk(here)
    error = desk.hear(piece(0, b"abcd"), piece(0, b"abcd", name="checkpoints/a.msgpack"), m.Leave(True, []))
    assert f"cannot write {here}/records/a.parquet" in str(error)
    assert (desk.admission.completed, list(here.glob("*/*"))) == (0, [])


def test_a_file_that_exists_is_never_replaced(here):
    assert "exists already" in str(Desk(here).hear(piece(0, b"abcd"), piece(0, b"wxyz")))
    assert (here / "records" / "a.parquet").read_bytes() == b"abcd"


def test_silence_is_a_cut_link_only_after_the_timeout(here):
    desk = Desk(here)
    for _ in range(3):
        desk.admission.tick(19)
        assert desk.hear(m.Beat()) is None
    desk.admission.tick(21)
    assert isinstance(desk.admission.error, LostProcess)
    assert "silent for 20 s: the link to it is cut" in str(desk.admission.error)


def test_a_host_with_no_seat_gets_no_file_and_disturbs_nothing(here):
    desk = Desk(here)
    desk.sent.clear()
    noise = (m.GetPiece(0, 0), piece(0, b"abcd"), m.Failed("RunError", "no"), b"\xc1", b"", m.Accept())
    assert desk.hear(*noise, m.Join("late", 8), *noise, sender=b"late") is None
    assert [type(message) for _, message in desk.sent] == [m.Stop]
    assert list(here.iterdir()) == []
