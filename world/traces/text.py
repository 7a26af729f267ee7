"""A file as text: unpacked, decoded and cut into lines, whatever its name says."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Final

from d2demu.world.decoding import decode
from d2demu.world.errors import InputError, suggest
from d2demu.world.traces.options import TraceFile

MAX_BYTES: Final = 1 << 30
MAX_RATIO: Final = 300
"""How many times its packed size a file may unpack to, once it is past `ANY_RATIO_BYTES`."""
ANY_RATIO_BYTES: Final = 64 << 20

_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|#{3,}[,;\t]")
_NOT_DATA = re.compile(r"__MACOSX/|(?:^|/)(?:\.|readme|licen[cs]e)|/$|\.params$", re.IGNORECASE)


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

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.options.file}{'' if line is None else f', line {line}'}: {message}")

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
            raise self.error("it holds no data. Check that the download or the export finished.")
        # A tab at either end marks an empty cell, so it stays.
        return Lines([k + 1 for k in kept], [texts[k].strip(" \xa0") for k in kept])

    @cached_property
    def opening_comments(self) -> list[str]:
        """The comments above the first other line, without their marks."""
        top = self.content.split("\n", self.lines.numbers[0] - 1)[:-1][self.options.skip or 0 :]
        return [line.lstrip("#%/ ").rstrip() for line in top if line.lstrip().startswith(_COMMENTS[:3])]


def quote(value: str) -> str:
    """Return a piece of a file as a message can show it: short, quoted, and with no control characters."""
    shown = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in value[:60])
    return f'"{shown}{"..." if len(value) > 60 else ""}"'


def load(options: TraceFile, kind: str | None) -> Text:
    """Return the text of a file, with `\\n` for every line end. Raises `InputError` if it is damaged or not text."""
    text = Text(options, kind)
    try:
        with options.file.open("rb") as raw:
            data = _unpack(text, raw)
        if _packing(data):
            data = _unpack(text, io.BytesIO(data))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise text.error(f"it cannot be read ({error}). If it is damaged or cut short, fetch it again.") from None
    try:
        content, encoding = decode(data, options.encoding)
    except ValueError as error:
        raise text.error(f'it {error}. Unpack it, export it as CSV, or set encoding = "NAME".') from None
    if not content.isascii():
        content = unicodedata.normalize("NFC", content.replace("\ufeff", ""))
        if not (options.encoding or encoding.lower().startswith("utf")):
            text.note('it is not UTF-8, so it was read as Latin-1 (Windows); set encoding = "NAME" for another')
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise text.error("it holds a zero byte, so it is damaged or is not text. Export it as CSV.", line)
    text.content = content
    return text


def _packing(head: bytes) -> str | None:
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bz2"
    magic = {b"\x1f\x8b": "gz", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip", b"\xfd7zXZ\0": "xz"}
    return next((name for start, name in magic.items() if head.startswith(start)), None)


def _unpack(text: Text, raw: IO[bytes]) -> bytes:
    packing = _packing(raw.read(10))
    size = raw.seek(0, io.SEEK_END)
    raw.seek(0)
    too_large = text.error(f"it holds more than the limit of {MAX_BYTES >> 20:,} MiB. Cut out the part that you need.")
    if size > MAX_BYTES:
        raise too_large
    if packing is None:
        return raw.read()
    stream: IO[bytes] | gzip.GzipFile
    if packing == "zip":
        archive = zipfile.ZipFile(raw)
        stream = archive.open(_member(text, archive.namelist()))
    else:
        stream = gzip.open(raw) if packing == "gz" else bz2.open(raw) if packing == "bz2" else lzma.open(raw)  # noqa: SIM115
    start, data = raw.tell(), bytearray()
    with stream:
        while chunk := stream.read(1 << 20):
            data += chunk
            if len(data) > MAX_BYTES:
                raise too_large
            if len(data) > max(ANY_RATIO_BYTES, MAX_RATIO * (raw.tell() - start)):
                raise text.error(
                    f"it unpacks to more than {ANY_RATIO_BYTES >> 20} MiB and {MAX_RATIO} times its size, which is the "
                    "limit. If you trust it, unpack it yourself."
                )
    return bytes(data)


def _member(text: Text, names: list[str]) -> str:
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise text.error("it is a spreadsheet or an office document. Save it as CSV.")
    if wanted := text.options.member:
        found = [name for name in names if name == wanted] or [name for name in names if name.endswith("/" + wanted)]
        if len(found) != 1:
            raise text.error(f'the archive has no single file "{wanted}". {suggest(wanted, names[:200])}')
        return found[0]
    found = [name for name in names if not _NOT_DATA.search(name)]
    if len(found) != 1:
        listed = ", ".join(map(quote, found[:10])) or "none"
        raise text.error(f'the archive should hold one data file, and holds {listed}. Choose with member = "NAME".')
    text.note(f"read {quote(found[0])} from the archive")
    return found[0]
