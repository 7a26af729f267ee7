"""A file's text cut into lines, with the notes and errors of one reading of it."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Final

from d2demu.world.corrections import Correction
from d2demu.world.errors import InputError
from d2demu.world.traces.options import TraceFile
from d2demu.world.traces.projection import Projection

MAX_BYTES: Final = 1 << 30
MAX_RATIO: Final = 300
"""How many times its packed size a file may unpack to, once it is past `ANY_RATIO_BYTES`."""
ANY_RATIO_BYTES: Final = 64 << 20
LINES_PER_FILE: Final = 1 << 32
"""Where several files are read as one, a line's number has this added once for each file before its own."""

SEPARATOR_LINE = re.compile(r'"?sep=(.)"?')
_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|#{3,}[,;\t]")


class NoRowsError(InputError):
    """A file holds no data. Among the files of a folder, such a one is skipped."""


@dataclass(frozen=True)
class Lines:
    """Stripped lines, and where each stands in the file."""

    numbers: list[int]
    texts: list[str]

    def __len__(self) -> int:
        return len(self.texts)

    def after(self, count: int) -> "Lines":
        return Lines(self.numbers[count:], self.texts[count:])

    def without(self, text: str) -> "Lines":
        if text not in self.texts:
            return self
        kept = [k for k, line in enumerate(self.texts) if line != text]
        return Lines([self.numbers[k] for k in kept], [self.texts[k] for k in kept])

    def sample(self) -> list[str]:
        """Return up to a few hundred lines from all over the file."""
        return self.texts[:: max(1, len(self.texts) // 150)]


@dataclass
class Text:
    """One reading of one file: its content, the kind that was asked for, and the notes made so far."""

    options: TraceFile
    kind: str | None
    content: str = ""
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """The one file, or those of a folder or glob."""
    in_archive: bool = False
    binary: bytes = b""
    """The bytes of an OpenStreetMap PBF file, which has no text."""
    projection: Projection | None = None
    """How its degrees were turned into metres."""
    parts_comments: list[list[str]] | None = None
    """Where several files are read as one, the opening comments of each."""
    corrections: set[Correction] = field(default_factory=set)
    """The ways in which release 1 may have misread it."""

    def __post_init__(self) -> None:
        self.files = self.files or [self.options.file]

    def error(self, message: str, line: int | None = None) -> InputError:
        if line is None:
            return InputError(f"{self.options.file}: {message}")
        return InputError(f"{self.files[line // LINES_PER_FILE]}, line {line % LINES_PER_FILE}: {message}")

    def place(self, line: int) -> str:
        """Return "line 7", with the file's name if there are several."""
        file = f" of {self.files[line // LINES_PER_FILE].name}" if len(self.files) > 1 else ""
        return f"line {line % LINES_PER_FILE}{file}"

    def unreadable(self, cause: Exception) -> InputError:
        return self.error(f"it cannot be read ({cause}). If it is damaged or cut short, fetch it again.")

    def limit(self, unpacked: int, packed: int) -> None:
        """Raise `InputError` if so many bytes, unpacked from so many, are past the limits."""
        if unpacked > MAX_BYTES:
            raise self.error(
                f"it holds more than the limit of {MAX_BYTES >> 20:,} MiB. Cut out the part that you need."
            )
        if unpacked > max(ANY_RATIO_BYTES, MAX_RATIO * packed):
            raise self.error(
                f"it unpacks to more than {ANY_RATIO_BYTES >> 20} MiB and {MAX_RATIO} times its size, which is the "
                "limit. If you trust it, unpack it yourself, or export it as CSV."
            )

    def assume(self, **options: object) -> None:
        """Give values to the options that the user left out."""
        unset = {key: value for key, value in options.items() if getattr(self.options, key) is None}
        self.options = self.options.model_copy(update=unset)

    def take_member(self) -> str | None:
        """Return the `member` option to the first archive or workbook that asks."""
        member, self.in_archive = None if self.in_archive else self.options.member, True
        return member

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def skipped(self, count: int, what: str) -> None:
        if count:
            self.note(f"skipped {what}: {count:,}")

    @cached_property
    def lines(self) -> Lines:
        """The lines that are neither blank, nor comments, nor bare separators."""
        texts = self.content.split("\n")
        bare = [line.strip(' \t\xa0,;|"') for line in texts]
        comments = {
            k for k, line in enumerate(bare) if line.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line)
        }
        self.skipped(len(comments), "comment lines")
        kept = [k for k in range(self.options.skip or 0, len(texts)) if bare[k] and k not in comments]
        if not kept:
            raise NoRowsError(f"{self.options.file}: it holds no data. Check that the download or the export finished.")
        # A tab at either end marks an empty cell, so it stays.
        return Lines([k + 1 for k in kept], [texts[k].strip(" \xa0") for k in kept])

    @cached_property
    def opening_comments(self) -> list[str]:
        """The comments above the first other line, without their marks. Excel's `sep=` line may come before them."""
        first = int(len(self.lines) > 1 and bool(SEPARATOR_LINE.fullmatch(self.lines.texts[0])))
        top = self.content.split("\n", self.lines.numbers[first] - 1)[:-1][self.options.skip or 0 :]
        return [line.lstrip("#%/ ").rstrip() for line in top if line.lstrip().startswith(_COMMENTS[:3])]


def quote(value: str) -> str:
    """Return a piece of a file as a message can show it: short, quoted, and with no control characters."""
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in value[:60])
    return f'"{shown}{"..." if len(value) > 60 else ""}"'
