import pytest
import zmq

from d2demu.runs import InputError, run
from d2demu.runs.launch.hosts.address import Address, parse_address
from d2demu.runs.launch.hosts.keys import BrokerKey, WorkerKey, listener_at, make_keys, read_key, route_to
from support import d2demu


def public(key):
    return zmq.curve_public(key.secret.encode()).decode()


def test_one_command_makes_keys_that_fit_and_that_only_their_owner_can_read(tmp_path):
    assert d2demu("keys", cwd=tmp_path).returncode == 0
    broker, worker = read_key(tmp_path / "broker.key", BrokerKey), read_key(tmp_path / "worker.key", WorkerKey)
    assert (broker.allow, worker.broker) == ({"worker": public(worker)}, public(broker))
    assert broker.secret not in (tmp_path / "worker.key").read_text()
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600, 0o600]


def test_keys_are_added_and_never_replaced(tmp_path):
    broker, first, second = tmp_path / "b.key", tmp_path / "w.key", tmp_path / "lab" / "w.key"
    make_keys(broker, [first])
    before = read_key(broker, BrokerKey).secret, first.read_text()
    assert make_keys(broker, [first, second]) == [second]
    assert (read_key(broker, BrokerKey).secret, first.read_text()) == before
    allowed = read_key(broker, BrokerKey).allow.values()
    assert list(allowed) == [public(read_key(file, WorkerKey)) for file in (first, second)]


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        (["new.key", "w.key"], "does not let it in"),
        (["w.key", "new.key"], "not a broker's key"),
        (["b.key", "new.key", "notes"], "not a worker's key"),
        (["new.key", "new.key"], "named twice"),
        (["notes/b.key", "new.key"], "cannot write"),
    ],
)
def test_a_refused_command_changes_no_file(tmp_path, names, complaint):
    make_keys(tmp_path / "b.key", [tmp_path / "w.key"])
    (tmp_path / "notes").write_bytes(b"\xff mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=complaint):
        make_keys(tmp_path / names[0], [tmp_path / name for name in names[1:]])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("secret", ["short", "#" * 40, "é" * 40])
def test_text_that_is_no_key_is_refused(tmp_path, secret):
    (tmp_path / "b.key").write_text(f'secret = "{secret}"\n[allow]\n', encoding="utf-8")
    with pytest.raises(InputError, match="not a broker's key"):
        read_key(tmp_path / "b.key", BrokerKey)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node-1.lab", "tcp://node-1.lab:5570"),
        ("tcp://127.0.0.1:80", "tcp://127.0.0.1:80"),
        ("*:0", "tcp://0.0.0.0:0"),
        ("[::1]:7", "tcp://[::1]:7"),
    ],
)
def test_addresses_are_read_as_people_write_them(text, expected):
    assert parse_address(text, "--listen").endpoint == expected


@pytest.mark.parametrize("text", ["", "5570", ":5570", "a:b", "a:70000", "ipc:///a", "a;b:1", "::1", "a b"])
def test_what_is_no_address_is_refused(text):
    with pytest.raises(InputError, match=r"--listen: .* is no address"):
        parse_address(text, "--listen")


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_beyond_loopback_both_ends_need_keys(host):
    for make in (listener_at, route_to):
        with pytest.raises(InputError, match="needs keys"):
            make(Address(host, 5570), None)
        assert make(Address("localhost", 5570), None).secret is None


def test_a_run_that_may_not_listen_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="needs keys"):
        run("campus", 2, listen="*", out=tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("broker campus", "--workers 3"),
        ("broker campus --workers 2 --key none.key", "cannot read the key none.key"),
        ("run campus --key b.key", "--listen"),
        ("run campus --scheduler 127.0.0.1:1 --workers 0", "--workers 0 stays"),
        ("run campus --resume out", "Leave out SCENARIO"),
        ("run --resume out --record-agents 3", "Leave out --record-agents"),
        ("run --resume out --outside 127.0.0.1:0", "Leave out --outside"),
        ("run", "name a scenario"),
        ("worker --connect 127.0.0.1:0", "--connect"),
        ("worker --connect 127.0.0.1 --code nowhere", "no folder nowhere"),
    ],
)
def test_options_that_cannot_work_get_one_error(tmp_path, arguments, complaint):
    done = d2demu(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert complaint in done.stderr
