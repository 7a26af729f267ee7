"""The files of a folder or glob, joined into one table whose rows know their file."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from d2demu.world.traces.table import Column, Table
from d2demu.world.traces.text import LINES_PER_FILE, Text

NO_DATA = "none of its files holds data. Check that the download or the export finished."
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")


def node_names(files: Sequence[Path]) -> list[str]:
    """Return each file's name without its endings, after as many of its folders as tell the files apart."""
    stems = [(file.with_suffix("") if file.suffix in _PACKED else file).with_suffix("").parts for file in files]
    for depth in range(1, max(map(len, stems))):
        names = ["/".join(parts[-depth:]) for parts in stems]
        if len(set(names)) == len(names):
            return names
    folder = os.path.commonpath([file.parent for file in files])
    return [file.relative_to(folder).as_posix() for file in files]


def by_file(table: Table, names: Sequence[str]) -> Column:
    """Return a column that gives each row the name of its file, from one name for each of `table.text.files`."""
    used, codes = np.unique(table.lines // LINES_PER_FILE, return_inverse=True)
    index = {name: k for k, name in enumerate(dict.fromkeys(names[file] for file in used))}
    return Column(list(index), np.array([index[names[file]] for file in used], np.int64)[codes], 0)


def joined(text: Text, tables: Iterable[tuple[int, Table]]) -> Table:
    """Return tables as one, each given with its index in `text.files`.

    Raises `InputError` if their headers differ, or if they may have different decimal marks.
    """
    parts: list[Table] = []
    notes, text.parts_comments = Counter[str](), []
    for index, table in tables:
        if parts and (table.separator == ";") != (parts[0].separator == ";") and not text.options.decimal:
            raise table.text.error(
                'only some of the files have ";" between their cells, so their decimal marks may differ too. '
                'Save all files alike, or set decimal = "." or ",".'
            )
        notes.update(table.text.notes)
        text.parts_comments.append(table.text.opening_comments)
        parts.append(replace(table, text=text, lines=table.lines + index * LINES_PER_FILE))
    if not parts:
        raise text.error(NO_DATA)
    for note, count in notes.most_common(10):
        text.note(f"in {count:,} of the files, {note}")
    text.note(f"read {len(parts):,} files")
    columns = []
    placed = [{column.place: column for column in part.columns} for part in parts]
    for place in sorted({place for own in placed for place in own}):
        first = next(own[place] for own in placed if place in own)
        values: dict[str, int] = {}
        codes = []
        for part, own in zip(parts, placed, strict=True):
            column = own.get(place) or Column([""], np.zeros(len(part), np.int64), place, first.heading)
            if _meaning(column) != _meaning(first):
                message = f"its {column} is {first} in an earlier file. Give all files one header, or narrow the glob."
                raise part.error(0, message)
            codes.append(np.array([values.setdefault(v, len(values)) for v in column.values], np.int64)[column.codes])
        columns.append(Column(list(values), np.concatenate(codes), place, first.heading))
    return Table(text, np.concatenate([part.lines for part in parts]), columns, parts[0].separator).settled()


def _meaning(column: Column) -> tuple[str, str | None] | None:
    return (column.heading.key, column.unit) if column.heading else None
