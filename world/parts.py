"""The base of everything that a scenario configures, and the way that a part is chosen by name.

Validation takes an optional context, `{"folder": Path}`, against which relative paths are resolved.
"""

import glob
import inspect
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails, core_schema

from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest


def refuse(key: str | tuple[str | int, ...], message: str) -> ValidationError:
    """Return the error that a validator raises to blame `key`, which lies in the table that it validates."""
    place = (key,) if isinstance(key, str) else key
    details = InitErrorDetails(type="value_error", loc=place, input=None, ctx={"error": ValueError(message)})
    return ValidationError.from_exception_data("settings", [details])


class Settings(BaseModel):
    """A table of a scenario: typed, frozen, and unwilling to ignore a key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        if isinstance(table, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise refuse(str(key), f"unknown key. {suggest(str(key), known)}")
        return table


class Part(Settings):
    """A piece of the world, chosen by `model` and configured by its other fields.

    A part holds no state. It makes the object that does, once for each replica of the world.
    """

    model: str = ""


def folder_of(info: ValidationInfo) -> Path:
    """Return the folder that relative paths start from."""
    return Path((info.context or {}).get("folder", "."))


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    path = plugins.resolve(path, folder_of(info))
    # Unlike Path's methods, these take a name that is too long for one that is absent.
    if os.path.isdir(path):
        raise ValueError(f"{path} is a folder. Name a file in it.")
    if not os.path.isfile(path):
        near: list[str] = []
        with suppress(OSError, ValueError):
            near = get_close_matches(path.name, os.listdir(path.parent)[:1000], n=1, cutoff=0.75)
        hint = f'Did you mean "{near[0]}"?' if near else "Paths are relative to the scenario file."
        raise ValueError(f"there is no file {path}. {hint}")
    return path


InputPath = Annotated[Path, AfterValidator(_existing_file)]
"""A file that a run reads. The run folder keeps its checksum."""

_NOT_DATA = re.compile(r"[._]|readme|licen[cs]e|labels\.txt$|.*\.(?:pdf|md|params)$", re.IGNORECASE)


def files_in(path: Path) -> list[Path]:
    """Return the file that a path names, or in order the data files below a folder or those that match a glob.

    Hidden files are left out, and so are those that only describe a data set, such as a README or `_cabs.txt`.
    """
    return [path] if os.path.isfile(path) else [file for file in _matches(path) if not _NOT_DATA.match(file.name)]


def descriptions_in(path: Path) -> list[Path]:
    """Return the files that `files_in` leaves out of a folder or glob, apart from hidden ones."""
    return [] if os.path.isfile(path) else [file for file in _matches(path) if _NOT_DATA.match(file.name)]


def _matches(path: Path) -> list[Path]:
    if "\0" in str(path):
        return []
    # The folders that exist are taken as they are, whatever brackets their names hold.
    root = next((folder for folder in (path, *path.parents) if os.path.isdir(folder)), path)
    names = glob.glob("**" if root == path else str(path.relative_to(root)), root_dir=root, recursive=True)
    files = (root / name for name in sorted(names))
    return [file for file in files if os.path.isfile(file)]


def _existing_files(path: Path, info: ValidationInfo) -> Path:
    resolved = plugins.resolve(path, folder_of(info))
    if files_in(resolved):
        return resolved
    if os.path.isdir(resolved):
        raise ValueError(f"{resolved} is a folder with no data file. Name another.")
    return _existing_file(path, info)


InputFiles = Annotated[Path, AfterValidator(_existing_files)]
"""A file, folder or glob that a run reads. The run folder keeps the checksum of each of its files."""


@dataclass(frozen=True, eq=False)
class Choices:
    """The annotation that reads `"name"` or `{ model = "name", ... }` as the subclass of `base` so named."""

    base: type[Part]
    noun: str
    built_in: Mapping[str, type[Part] | str]

    def __get_pydantic_core_schema__(self, _source: object, _handler: object) -> core_schema.CoreSchema:
        serialisation = core_schema.plain_serializer_function_ser_schema(self._serialise, info_arg=True)
        return core_schema.with_info_plain_validator_function(self._validate, serialization=serialisation)

    def _validate(self, value: object, info: ValidationInfo) -> Part:
        base, noun = self.base, self.noun
        if isinstance(value, base):
            return value
        table = {"model": value} if isinstance(value, str | type) else value
        if isinstance(table, Mapping) and isinstance(table.get("model"), type):
            table = {**table, "model": plugins.reference_to(table["model"])}
        if not isinstance(table, Mapping) or not isinstance(table.get("model"), str):
            raise ValueError(f'name a {noun}, as "name" or {{ model = "name", ... }}. {suggest("", self.built_in)}')
        reference = plugins.anchor(table["model"], folder_of(info))
        readers = [name for name in ("file", "trace", "metadata") if name in self.built_in]
        if readers and "." in reference and ":" not in reference and not reference.endswith(".py"):
            raise ValueError(f'a file needs a model. Write {{ model = "{readers[0]}", file = "{reference}" }}.')
        part = plugins.find(reference, noun, self.built_in)
        if not (isinstance(part, type) and issubclass(part, base)):
            raise InputError(f"{reference} is not a {noun}. Make it a subclass of {base.__module__}.{base.__name__}.")
        if inspect.isabstract(part):
            raise InputError(f"{reference} is unfinished. Define {' and '.join(sorted(part.__abstractmethods__))}.")
        return part.model_validate({**table, "model": reference}, context=info.context)

    def _serialise(self, part: Part, info: core_schema.SerializationInfo) -> dict[str, Any]:
        table = part.model_dump(mode=info.mode, by_alias=True, exclude_none=info.exclude_none)
        names = [name for name, entry in self.built_in.items() if entry is type(part)]
        return table | {"model": part.model or next(iter(names), "") or plugins.reference_to(type(part))}


def chosen(base: type[Part], noun: str, built_in: Mapping[str, type[Part] | str]) -> Choices:
    """Return the annotation of a part, as in `Annotated[Mobility, chosen(Mobility, "mobility model", MODELS)]`."""
    return Choices(base, noun, built_in)
