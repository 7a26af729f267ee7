"""A file's text, taken out of any packing and decoded, whatever the file's name says."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import IO

from d2demu.world.decoding import decode
from d2demu.world.errors import suggest
from d2demu.world.traces import binary_tables
from d2demu.world.traces.options import TraceFile
from d2demu.world.traces.text import Text, quote

_NOT_DATA = re.compile(r"__MACOSX/|(?:^|/)(?:\.|readme|licen[cs]e)|/$|\.params$", re.IGNORECASE)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf|UTF)([\w-]+)""")
_MAGIC = {
    b"\x1f\x8b": "gz",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # as pzstd begins a file
    b"PAR1\x15": "parquet",
}


def load(options: TraceFile, kind: str | None, file: Path | None = None) -> Text:
    """Return the text of `file`, or else of the options' file, with `\\n` for every line end.

    Parquet and xlsx become CSV. Raises `InputError` if the file is damaged, too large or not text.
    """
    text = Text(options.model_copy(update={"file": file}) if file else options, kind)
    try:
        with text.options.file.open("rb") as raw:
            size = raw.seek(0, io.SEEK_END)
            text.limit(size, size)
            data = _unpack(text, raw, size)
        if _packing(data):
            data = _unpack(text, io.BytesIO(data), size)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise text.unreadable(error) from None
    if data[4:15] == b"\n\tOSMHeader":
        text.content, text.binary = "OpenStreetMap", data
    else:
        text.content = _decoded(text, data)
    return text


def _decoded(text: Text, data: bytes) -> str:
    if data[257:262] == b"ustar":
        raise text.error("it is a tar archive. Unpack it, and name the file or the folder inside.")
    told = text.options.encoding
    # An editor that saves XML as UTF-8 leaves its declaration as it was.
    if not told and (declared := _XML_ENCODING.match(data)) and data.decode(errors="replace").encode() != data:
        told = declared[1].decode()
    try:
        content, encoding = decode(data, told)
    except ValueError as error:
        raise text.error(f'it {error}. Unpack it, export it as CSV, or set encoding = "NAME".') from None
    if not content.isascii():
        content = unicodedata.normalize("NFC", content.replace("\ufeff", ""))
        if not (told or encoding.lower().startswith("utf")):
            text.note('it is not UTF-8, so it was read as Latin-1 (Windows); set encoding = "NAME" for another')
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise text.error("it holds a zero byte, so it is damaged or is not text. Export it as CSV.", line)
    return content


def _packing(head: bytes) -> str | None:
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bz2"
    return next((name for start, name in _MAGIC.items() if head.startswith(start)), None)


def _unpack(text: Text, raw: IO[bytes], size: int) -> bytes:
    """Return what one layer of packing holds. `size` is that of the outermost file."""
    raw.seek(0)
    packing = _packing(raw.read(10))
    raw.seek(0)
    stream: IO[bytes] | gzip.GzipFile
    match packing:
        case None:
            return raw.read()
        case "parquet":
            return binary_tables.parquet_as_csv(text, raw, size)
        case "zip":
            archive = zipfile.ZipFile(raw)
            if "xl/workbook.xml" in archive.namelist():
                return binary_tables.workbook_as_csv(text, raw, size)
            stream = archive.open(_member(text, archive.namelist()))
        case "zstd":
            import pyarrow as pa

            stream = pa.CompressedInputStream(raw, "zstd")
        case _:
            stream = gzip.open(raw) if packing == "gz" else bz2.open(raw) if packing == "bz2" else lzma.open(raw)  # noqa: SIM115
    start, data = raw.tell(), bytearray()
    with stream:
        while chunk := stream.read(1 << 20):
            data += chunk
            text.limit(len(data), min(size, raw.tell() - start))
    return bytes(data)


def _member(text: Text, names: list[str]) -> str:
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise text.error("it is an office document, but not an xlsx workbook. Save it as xlsx or CSV.")
    if wanted := text.take_member():
        found = [name for name in names if name == wanted] or [name for name in names if name.endswith("/" + wanted)]
        if len(found) != 1:
            raise text.error(f'the archive has no single file "{wanted}". {suggest(wanted, names[:200])}')
        return found[0]
    found = [name for name in names if not _NOT_DATA.search(name)]
    if len(found) != 1:
        listed = ", ".join(map(quote, found[:10])) or "none"
        raise text.error(
            f'the archive should hold one data file, and holds {listed}. Choose with member = "NAME", '
            "or unpack it and name its folder."
        )
    text.note(f"read {quote(found[0])} from the archive")
    return found[0]
