"""Parquet files and xlsx workbooks, written out as CSV so that one reader gives all tables their meaning."""

import csv
import io
import warnings
import zipfile
from datetime import timedelta
from typing import IO, TYPE_CHECKING

from d2demu.world.errors import InputError, suggest
from d2demu.world.traces.text import Text, quote

if TYPE_CHECKING:
    import pyarrow as pa


def parquet_as_csv(text: Text, raw: IO[bytes], size: int) -> bytes:
    """Return a Parquet file's columns of plain values. Raises `InputError` if it is damaged or past the limits."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    out = io.BytesIO()
    try:
        metadata = pq.read_metadata(raw)
        text.limit(sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups)), size)
        fields = [field for field in metadata.schema.to_arrow_schema() if field.name != "__index_level_0__"]
        others = [field.name for field in fields if pa.types.is_nested(field.type) or "binary" in str(field.type)]
        if others:
            text.note(f"ignored the columns that hold lists or bytes: {', '.join(map(quote, others[:20]))}")
        fields = [field for field in fields if field.name not in others]
        names = [field.name for field in fields]
        text.limit(metadata.num_rows * len(names), size)
        if headed := not all(map(str.isdecimal, names)):  # pandas numbers columns that have no names
            units = [f" ({field.type.unit})" if pa.types.is_duration(field.type) else "" for field in fields]
            out.write(_line([name + unit for name, unit in zip(names, units, strict=True)]).encode() + b"\n")
        # As dictionaries, repeated strings can be measured before they are written out.
        for batch in pq.ParquetFile(raw, read_dictionary=names).iter_batches(columns=names, use_threads=False):
            text.limit(out.tell() + sum(map(_string_bytes, batch.columns)), size)
            plain = pa.table([_on_one_line(column) for column in batch.columns], names=batch.schema.names)
            pyarrow.csv.write_csv(plain, out, pyarrow.csv.WriteOptions(include_header=False))
            text.limit(out.tell(), size)
    except (pa.ArrowException, UnicodeError) as error:
        raise text.unreadable(error) from None
    text.assume(separator=",", decimal=".", encoding="utf-8", header=headed)
    return out.getvalue()


def _string_bytes(column: "pa.Array") -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(column.type) or "string" not in str(column.type.value_type):
        return 0
    return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)


def _on_one_line(column: "pa.Array") -> "pa.Array":
    import pyarrow as pa
    import pyarrow.compute as pc

    if "string" not in str(column.type):
        return column
    return pc.replace_substring_regex(column.cast(pa.large_string()), r"[\r\n]", " ")


def _line(row: list[str]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="").writerow(" ".join(cell.splitlines()) for cell in row)
    return out.getvalue()


def _cell(value: object) -> str:
    return "" if value is None else str(value.total_seconds() if isinstance(value, timedelta) else value)


def workbook_as_csv(text: Text, raw: IO[bytes], size: int) -> bytes:
    """Return the worksheet that `member` names, or the only one with data. A formula gives its stored value.

    Raises `InputError` if the workbook is damaged or past the limits, or if the worksheet is in doubt.
    """
    archive = zipfile.ZipFile(raw)
    text.limit(sum(part.file_size for part in archive.infolist()), size)
    if any(b"<!ENTITY" in archive.read(part).replace(b"\0", b"") for part in archive.infolist()):
        raise text.error("it declares XML entities, which are not expanded. Save it again, or as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other parts that hold no data
            rows = _worksheet(text, raw, size)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged part
        raise text.unreadable(error) from None
    width = max(map(len, rows), default=0)
    text.limit(width * len(rows), size)
    text.assume(encoding="utf-8")
    if width == 1:  # text that was pasted into one column
        return "\n".join("".join(row) for row in rows).encode()
    text.assume(separator=",")
    return "\n".join(_line(row + [""] * (width - len(row))) for row in rows).encode()


def _worksheet(text: Text, raw: IO[bytes], size: int) -> list[list[str]]:
    from openpyxl import load_workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

    book = load_workbook(raw, read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book if isinstance(sheet, ReadOnlyWorksheet)}
    if wanted := text.take_member():
        if wanted not in sheets:
            raise text.error(f'the workbook has no worksheet "{wanted}". {suggest(wanted, sheets)}')
        sheets = {wanted: sheets[wanted]}
    filled, held = {}, 0
    for title, sheet in sheets.items():
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for values in sheet.iter_rows(values_only=True):
            rows.append(list(map(_cell, values)))
            held += 1 + len(values) + sum(map(len, rows[-1]))
            text.limit(held, size)
        if any(map(any, rows)):
            filled[title] = rows
    if len(filled) > 1:
        listed = ", ".join(map(quote, list(filled)[:10]))
        raise text.error(f'the workbook has data in the worksheets {listed}. Choose with member = "NAME".')
    return next(iter(filled.values()), [])
