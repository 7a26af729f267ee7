"""The files that travel: a run's inputs out to each host, and its tables and checkpoints home."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from typing import Any, Final

import msgpack

from d2demu.runs.errors import RunError
from d2demu.runs.launch.hosts.messages import Piece
from d2demu.runs.record.names import CHECKPOINTS
from d2demu.runs.record.tables import TABLES
from d2demu.world import plugins
from d2demu.world.errors import InputError

PIECE_BYTES: Final = 1 << 18
WINDOW: Final = 8
"""How many pieces may be under way. It bounds memory, and how long a beat waits behind them."""

_RESULT = re.compile(rf"{CHECKPOINTS}/\w[\w-]{{0,99}}\.msgpack|(?P<table>\w+)/\w[\w-]{{0,99}}\.parquet", re.A)


class FileReceiver:
    """Writes the files that one peer sends, each piece after piece, and each whole or not at all."""

    def __init__(self, place: Callable[[str], Path]) -> None:
        """`place` returns where the file of a name belongs, or raises."""
        self._place = place
        self._draft: Path | None = None
        self._expected: tuple[str, int, int] | None = None

    def take(self, piece: Piece) -> bool:
        """Return whether this piece completed its file."""
        path, end = self._place(piece.name), piece.offset + len(piece.data)
        if (piece.name, piece.offset, piece.size) != (
            self._expected or (piece.name, 0, piece.size)
        ) or end > piece.size:
            raise RunError(f"a piece of {path} came out of its order.")
        if os.path.lexists(path):
            raise RunError(f"{path} was sent, but exists already.")
        self._draft = self._draft or path.with_name(f".{os.urandom(8).hex()}.draft")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with self._draft.open("ab") as stream:
                stream.write(piece.data)
                if end < piece.size:
                    self._expected = piece.name, end, piece.size
                    return False
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(self._draft, path)
        except OSError as error:
            self.discard()
            raise RunError(f"cannot write {path}: {error.strerror}. Earlier files are intact.") from None
        self._draft = self._expected = None
        return True

    def discard(self) -> None:
        """Drop a file that will not be completed."""
        if self._draft:
            with suppress(OSError):
                self._draft.unlink()
        self._draft = self._expected = None


def read_piece(path: Path, name: str, offset: int) -> Piece:
    try:
        with path.open("rb") as stream:
            stream.seek(offset)
            return Piece(name, offset, os.fstat(stream.fileno()).st_size, stream.read(PIECE_BYTES))
    except (OSError, ValueError) as error:
        raise RunError(f"cannot read {path} to send it: {error}.") from None


def offsets(size: int) -> range:
    """Return where the pieces of a file start. An empty file has one."""
    return range(0, max(size, 1), PIECE_BYTES)


def new_results(folder: Path) -> Iterator[Piece]:
    """Yield the pieces of a worker's finished files, and delete each once it is read.

    A checkpoint counts on the tables written before it. So checkpoints are listed first, and sent last.
    """
    checkpoints = sorted(folder.glob(f"{CHECKPOINTS}/[!.]*.msgpack"))
    for path in (*sorted(folder.glob("*/[!.]*.parquet"), key=lambda path: path.name), *checkpoints):
        for offset in offsets(path.stat().st_size):
            yield read_piece(path, path.relative_to(folder).as_posix(), offset)
        path.unlink()


def result_place(folder: Path, name: str) -> Path:
    """Return where a file from a worker belongs in the run folder. Only tables and checkpoints have a place."""
    match = _RESULT.fullmatch(name)
    if not match or (match["table"] and match["table"] not in TABLES):
        raise RunError(f"it sent {name[:200]!r}, which is no table and no checkpoint.")
    return folder / name


def input_place(folder: Path, path: str) -> Path:
    """Return where a host keeps an input file. It keeps its whole path, from which nodes may take their names."""
    given = PurePath(path)
    if not given.name or ".." in given.parts or "\0" in path or is_code(given.name):
        raise InputError(f"the broker offers {path!r} as an input file. A worker takes data from it, and never code.")
    return folder / "inputs" / given.relative_to(given.anchor)


def is_code(path: str | Path) -> bool:
    return str(path).lower().endswith((".py", ".pyc", ".pyd", ".so"))


def anchor_inputs(job: bytes, inputs: set[Path]) -> tuple[bytes, set[str]]:
    """Return a job that names all its inputs by absolute path, and every text in its scenario.

    Only protocols' parameters can still hold a relative path, since they are validated later than the rest.
    """

    def anchor(text: str) -> str:
        with suppress(OSError, ValueError, RuntimeError):
            if (path := (base / (plugins.source_of(text) or Path(text)).expanduser()).resolve()) in inputs:
                return plugins.anchor(text, base) if plugins.source_of(text) else str(path)
        return text

    table, texts = msgpack.unpackb(job, strict_map_key=False), set[str]()
    base, scenario = Path(table["base"]), table["scenario"]
    scenario["protocols"] = _renamed(scenario.get("protocols", {}), anchor)
    _renamed(scenario, texts.add)
    return msgpack.packb(table), texts


def relocate(job: bytes, places: Mapping[str, Path], folder: Path) -> bytes:
    """Return a job with this host's paths for the parent's, which writes into `folder`."""

    def move(text: str) -> str:
        if (source := plugins.source_of(text)) is None:
            return str(places.get(text) or _several(text, places) or text)
        if str(source) in places:
            return f"{places[str(source)]}:{text.rpartition(':')[2]}"
        if os.path.lexists(os.path.normpath(folder / os.path.expanduser(source))):
            raise InputError(f"the scenario names {source}, which was not part of the handshake.")
        return text

    table = _renamed(msgpack.unpackb(job, strict_map_key=False), move)
    return bytes(msgpack.packb(table | {"base": str(folder), "folder": str(folder)}))


def _several(text: str, places: Mapping[str, Path]) -> Path | None:
    """Return this host's path for a folder or glob of input files, or `None` if the text names neither."""
    pattern = PurePath(text)
    if not (pattern.is_absolute() and pattern.name):
        return None
    for path, place in places.items():
        if PurePath(path).is_relative_to(pattern) or fnmatchcase(path, text.replace("**/", "*")):
            return place.parents[len(PurePath(path).parents) - 1] / pattern.relative_to(pattern.anchor)
    return None


def _renamed(value: Any, rename: Callable[[str], object]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(entry, rename) for key, entry in value.items()}
    if isinstance(value, list):
        return [_renamed(entry, rename) for entry in value]
    return rename(value) if isinstance(value, str) else value
