"""Checkpoints on disk.

Each worker writes one part. A checkpoint is whole once all its parts are there, and a part is written only after the
table files that it lists. The two newest whole checkpoints are kept.
"""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import msgspec
from xxhash import xxh3_128_hexdigest

from d2demu.runs.errors import RunError
from d2demu.runs.record.atomic import write_whole
from d2demu.runs.record.names import CHECKPOINTS
from d2demu.world.errors import InputError

FORMAT = 2
"""Format 1 is never read: a resume deletes the checkpoints of any other d2demu, and starts again."""
_KEPT = 2
_NAME = re.compile(r"(\d+)-(\d+)-of-(\d+)\.msgpack")


class Part(msgspec.Struct, frozen=True):
    """One worker's share of a checkpoint."""

    run: str
    time_us: int
    worker: int
    workers: int
    tables: dict[str, str]
    """The hash of each table file so far, by its path in the run folder."""
    state: bytes
    """The packed snapshot of each part of the engine, by name."""


class _File(msgspec.Struct, frozen=True):
    format: int
    checksum: str = ""
    part: msgspec.Raw = msgspec.Raw()


def _name_of(part: Part) -> str:
    return f"{part.time_us:012}-{part.worker:03}-of-{part.workers:03}.msgpack"


def write_part(folder: Path, part: Part) -> None:
    """Write a part durably, or raise `RunError`."""
    path, content = folder / CHECKPOINTS / _name_of(part), msgspec.msgpack.encode(part)
    file = _File(FORMAT, xxh3_128_hexdigest(content), msgspec.Raw(content))
    try:
        path.parent.mkdir(exist_ok=True)
        write_whole(path, msgspec.msgpack.encode(file), durable=True)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. Earlier checkpoints and tables are intact."
        ) from error


def read_part(path: Path, run: str) -> Part:
    """Return a part, or raise `InputError` if it is damaged or belongs to another run."""
    try:
        file = msgspec.msgpack.decode(path.read_bytes(), type=_File)
        if file.format != FORMAT:
            raise InputError(
                f"{path} has format {file.format}, and this d2demu reads format {FORMAT}. "
                "Resume with the d2demu that wrote it."
            )
        if xxh3_128_hexdigest(bytes(file.part)) != file.checksum:
            raise damaged(path, "its checksum is wrong")
        part = msgspec.msgpack.decode(file.part, type=Part)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        raise damaged(path, error) from None
    if part.run != run:
        raise damaged(path, "it is of another run, or run.json was edited")
    return part


def read_whole(paths: list[Path], run: str) -> dict[str, str]:
    """Check each part of a checkpoint, and return the hashes of the table files that they list."""
    tables: dict[str, str] = {}
    for path in paths:
        part = read_part(path, run)
        if path.name != _name_of(part):
            raise damaged(path, f"it was written as {_name_of(part)}")
        tables |= part.tables
    return tables


def damaged(path: Path | str, cause: object) -> InputError:
    """Return the error that names a damaged part and its remedy."""
    return InputError(f"{path} is damaged: {cause}. Restore it, or delete it to resume from the checkpoint before.")


def whole_checkpoints(folder: Path) -> list[tuple[int, list[Path]]]:
    """Return the time and the parts of each whole checkpoint, oldest first."""
    found: defaultdict[tuple[int, int], dict[int, Path]] = defaultdict(dict)
    for path, time_us, worker, workers in _parts(folder):
        if worker < workers:
            found[time_us, workers][worker] = path
    return [
        (time_us, sorted(parts.values())) for (time_us, count), parts in sorted(found.items()) if len(parts) == count
    ]


def prune(folder: Path) -> None:
    """Delete the checkpoints that two newer whole ones make needless."""
    with suppress(OSError):
        if len(whole := whole_checkpoints(folder)) >= _KEPT:
            for path, time_us, _, _ in _parts(folder):
                if time_us < whole[-_KEPT][0]:
                    path.unlink()


def drop_after(folder: Path, start_us: int) -> None:
    """Delete the parts, and the drafts, of checkpoints that never became whole."""
    later = [path for path, time_us, _, _ in _parts(folder) if time_us > start_us]
    for path in (*later, *(folder / CHECKPOINTS).glob(".*.draft")):
        path.unlink()


def _parts(folder: Path) -> list[tuple[Path, int, int, int]]:
    checkpoints = folder / CHECKPOINTS
    names = filter(None, map(_NAME.fullmatch, os.listdir(checkpoints) if checkpoints.is_dir() else ()))
    return [(checkpoints / name[0], int(name[1]), int(name[2]), int(name[3])) for name in names]
