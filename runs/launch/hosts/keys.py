"""CURVE keys and their files.

A broker's file holds its secret and its allow-list. A worker's holds its own secret and the broker's public key.
"""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
import tomli_w
import zmq

from d2demu.broker.access import Listener, Route
from d2demu.runs.launch.hosts.address import Address
from d2demu.runs.record.atomic import write_whole
from d2demu.world.errors import InputError

_Key = Annotated[str, msgspec.Meta(pattern=r"^[0-9A-Za-z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]
_LONGEST_FILE = 1 << 20


class BrokerKey(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    secret: _Key
    allow: dict[str, _Key]
    """The public keys that may come in, by a name that only serves the reader."""


class WorkerKey(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    secret: _Key
    broker: _Key


K = TypeVar("K", BrokerKey, WorkerKey)
_OWNERS = {BrokerKey: "a broker's", WorkerKey: "a worker's"}
_HEADS = {
    BrokerKey: "# The key of a d2demu broker. Keep it secret. To shut a worker out, delete its line.\n",
    WorkerKey: "# The key of a d2demu worker. Keep it secret.\n",
}


def listener_at(address: Address, key: BrokerKey | None, option: str = "--listen") -> Listener:
    """Return where a broker listens. Beyond loopback, it needs a key."""
    address = address.resolved()
    if key is not None:
        return Listener(address.endpoint, key.secret, tuple(key.allow.values()))
    if not address.is_loopback:
        raise InputError(
            f"{option}: other hosts can reach {address}, so it needs keys. "
            "Make them with `d2demu keys`, and add --key broker.key."
        )
    return Listener(address.endpoint)


def route_to(address: Address, key: WorkerKey | None) -> Route:
    """Return the way to a broker. Beyond loopback, it needs a key."""
    if key is not None:
        return Route(address.endpoint, key.secret, key.broker)
    if not address.is_loopback:
        raise InputError(
            f"a broker at {address} is beyond loopback, so it needs keys. "
            "Copy worker.key from where `d2demu keys` made it, and add --key worker.key."
        )
    return Route(address.endpoint)


def new_pair() -> tuple[BrokerKey, WorkerKey]:
    """Return a broker's key, and that of a worker which it lets in."""
    broker, worker = _new_secret(), _new_secret()
    return BrokerKey(broker, {"worker": _public(worker)}), WorkerKey(worker, _public(broker))


def read_key(path: Path, kind: type[K]) -> K:
    try:
        with path.open("rb") as stream:
            table = tomllib.loads(stream.read(_LONGEST_FILE).decode("utf-8-sig"))
        key: K = msgspec.convert(table, kind)
        for text in (key.secret, *(key.allow.values() if isinstance(key, BrokerKey) else [key.broker])):
            _public(text)  # Not all text in the alphabet is a key, and this finds out.
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}. `d2demu keys` makes keys.") from None
    except (ValueError, zmq.ZMQError, msgspec.ValidationError):
        raise InputError(
            f"{path} is not {_OWNERS[kind]} key. `d2demu keys` makes broker.key for the broker, "
            "and worker.key for workers."
        ) from None
    return key


def make_keys(broker_file: Path, worker_files: Sequence[Path]) -> list[Path]:
    """Make those of these files that are missing, and return them. New workers' keys join the broker's allow-list."""
    if len({file.resolve() for file in (broker_file, *worker_files)}) <= len(worker_files):
        raise InputError("a key file is named twice. Give each key a file of its own.")
    made = [file for file in (broker_file, *worker_files) if not os.path.lexists(file)]
    broker = BrokerKey(_new_secret(), {}) if broker_file in made else read_key(broker_file, BrokerKey)
    for file in worker_files:
        if file not in made and _public(read_key(file, WorkerKey).secret) not in broker.allow.values():
            raise InputError(f"{file} exists, and {broker_file} does not let it in. Delete it, or choose another name.")
    written: list[Path] = []
    try:
        for file in (file for file in worker_files if file in made):
            worker = WorkerKey(_new_secret(), _public(broker.secret))
            _write(file, worker)
            written.append(file)
            name = re.sub(r"[^\w-]", "_", file.stem, flags=re.A)
            broker.allow[name if name not in broker.allow else f"{name}-{os.urandom(3).hex()}"] = _public(worker.secret)
        if made:
            _write(broker_file, broker)
    except InputError:
        for file in written:
            file.unlink()
        raise
    return made


def _new_secret() -> str:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ was built without CURVE. Install pyzmq from its wheel, which has it.")
    return zmq.curve_keypair()[1].decode()


def _public(secret: str) -> str:
    return zmq.curve_public(secret.encode()).decode()


def _write(path: Path, key: BrokerKey | WorkerKey) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, (_HEADS[type(key)] + tomli_w.dumps(msgspec.to_builtins(key))).encode(), mode=0o600)
    except OSError as error:
        raise InputError(f"cannot write the key {path}: {error.strerror}. Choose another place.") from None
