"""The street map that a run's folder keeps, so that it can be drawn without the scenario's files."""

import msgspec

from d2demu.runs.record.names import STREETS
from d2demu.runs.view.scene import Scene
from d2demu.world.errors import InputError


class _Streets(msgspec.Struct):
    credit: str = ""
    segments: list[float] = []
    """The x and y of both ends of each segment, in metres."""


def has_streets(scene: Scene) -> bool:
    """Tell whether the run has a street map."""
    path = scene.log.result.folder / STREETS
    return path.is_file() and not path.is_symlink()


def streets(scene: Scene) -> _Streets:
    """Return the run's streets and their credit, or raise `InputError` if their file is damaged."""
    path = scene.log.result.folder / STREETS
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Streets) if has_streets(scene) else _Streets()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
