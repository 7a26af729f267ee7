"""What a parent leaves for its children in a run's private folder.

Children start before their job is known, so that their imports overlap the parent's. They then wait for a notice.
"""

import os
from pathlib import Path
from typing import Any, Final

import msgpack

JOB: Final = "job"
"""For workers: the bytes that their shards are built from."""
LATENCY: Final = "latency"
"""For the broker, in microseconds. It is posted before any worker can say hello."""
LISTENER: Final = "listener"
"""For a broker with workers on other hosts, from its start."""
ROUTE: Final = "route"
"""For a worker whose broker is on another host, from its start: the run's name, and the way there."""


def post(folder: Path, name: str, content: object) -> None:
    """Leave a notice, whole or not at all."""
    draft = folder / f".{name}"
    draft.write_bytes(msgpack.packb(content))
    os.replace(draft, folder / name)


def posted(folder: Path, name: str) -> bool:
    return (folder / name).exists()


def read(folder: Path, name: str) -> Any:
    return msgpack.unpackb((folder / name).read_bytes())


def socket_address(folder: Path) -> str:
    """Return where the broker of the run that owns this folder listens."""
    return f"ipc://{folder / 'broker'}"
