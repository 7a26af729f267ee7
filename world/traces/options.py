"""A file to read, with the options that settle what its content cannot."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator, model_validator

from d2demu.world.errors import InputError, suggest
from d2demu.world.parts import InputFiles, Settings
from d2demu.world.traces.headings import ROLES
from d2demu.world.units import Period


class TraceFile(Settings):
    """A file and how to read it. A bare path stands for a table with only `file`.

    An option that is left out is found from the content. Raises pydantic's `ValidationError` for a missing file, or an
    unknown option or value.
    """

    file: InputFiles
    """A file, or a folder or glob whose files are read as one."""
    format: str | None = None
    """The name of the format, such as "sociopatterns"."""
    columns: dict[str, str | Annotated[int, Field(ge=1, strict=True)]] | None = None
    """The column of each role, by its header or by its number from 1."""
    header: bool | None = None
    """Whether a first row of names is a header."""
    skip: Annotated[int, Field(ge=0, strict=True)] | None = None
    """Lines to pass over at the top."""
    separator: Literal[",", ";", "\t", "|", " ", "::"] | None = None
    """What stands between cells. " " is any white space."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, which settles what "1,234" is."""
    encoding: str | None = None
    """Any encoding that Python knows."""
    member: str | None = None
    """The file to read inside a zip archive, or the worksheet of a workbook."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of times that are numbers."""
    dates: Literal["day_first", "month_first"] | None = None
    """The order in a date such as 01/02/2024."""
    window: Period | None = None
    """How long a `t i j` row or a single sighting lasts."""
    coordinates: Literal["metres", "degrees"] | None = None
    """What x and y are measured in."""
    tags: Annotated[tuple[Annotated[str, Field(pattern=r"^[^=]+(=.+)?$")], ...], Field(min_length=1)] | None = None
    """What to take from OpenStreetMap, GeoJSON or SUMO: whatever has one of these, as "key" or "key=value"."""
    directed: bool | None = None
    """Whether ties have a direction."""
    repeats: Literal["drop", "keep"] | None = None
    """What to do with a repeated request, BonnMotion line or sample time."""

    def __hash__(self) -> int:
        return hash(self.file)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_path(cls, table: object) -> object:
        return {"file": table} if isinstance(table, str | Path) else table

    @field_validator("columns")
    @classmethod
    def _refuse_unknown_roles(cls, columns: dict[str, str | int] | None) -> dict[str, str | int] | None:
        for role in columns or ():
            if role not in ROLES:
                raise ValueError(f'"{role}" is not a role that a column can have. {suggest(role, ROLES)}')
        return columns


Source = TraceFile | Path | str


def as_trace_file(source: Source) -> TraceFile:
    """Return the reader's options alone: the defaults for a path, and for a subclass none of its own keys."""
    if isinstance(source, TraceFile):
        return TraceFile.model_construct(**{key: getattr(source, key) for key in TraceFile.model_fields})
    try:
        return TraceFile(file=Path(source))
    except ValidationError:
        raise InputError(f"{source} is not a file, and holds or matches none. Check its name and its folder.") from None
