"""A study's folder: the results so far, and the tables and figures that are made from them."""

import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from d2demu.runs.errors import RunError
from d2demu.runs.study.computing import Outcome
from d2demu.runs.study.figures import Figure
from d2demu.world.errors import InputError

DATABASE = "study.sqlite"
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, rows BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS planned (identity TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS written (name TEXT PRIMARY KEY);
COMMIT;
"""
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?")


class StudyFolder:
    """One process holds it at a time. A result is kept whole or not at all, whenever that process is killed."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder = folder
        self._database = database
        self.drawn: list[Figure] = []
        """The figures that have been written since it was opened."""

    def adopt(self, identities: Iterable[str], outputs: Iterable[str], *, overwrite: bool) -> None:
        """Make this the folder of a study, which may extend the one that was here, and clear what that one wrote."""
        planned = set(identities)
        if not overwrite and not self.within(planned):
            raise InputError(
                f"{self.folder} holds a different study, or this one before it or its inputs changed. Choose another "
                "folder with --out, or replace it with --overwrite, which reuses only the runs that are the same."
            )
        for name in outputs:
            self._refuse_foreign(name)
        for name in self._column("SELECT name FROM written"):
            (self.folder / Path(name).name).unlink(missing_ok=True)
        with self._database as database:
            database.execute("DELETE FROM written")
            database.execute("DELETE FROM planned")
            database.executemany("INSERT INTO planned VALUES (?)", ((identity,) for identity in planned))

    def holds(self, identities: Iterable[str]) -> bool:
        """Return whether the study here has exactly these tasks."""
        return self._column("SELECT identity FROM planned") == set(identities)

    def within(self, identities: Iterable[str]) -> bool:
        """Return whether the study here has no tasks but these."""
        return self._column("SELECT identity FROM planned") <= set(identities)

    def finished(self) -> set[str]:
        """Return the keys of the tasks whose results are here."""
        return self._column("SELECT key FROM results")

    def keep(self, outcomes: Sequence[Outcome]) -> None:
        """Save the outcomes that have no error."""
        rows = [(outcome.key, outcome.rows) for outcome in outcomes if outcome.error is None]
        with self._database as database:
            database.executemany("INSERT OR REPLACE INTO results VALUES (?, ?)", rows)

    def rows(self, key: str) -> bytes:
        """Return a finished task's rows, as MessagePack."""
        return bytes(self._database.execute("SELECT rows FROM results WHERE key = ?", (key,)).fetchone()[0])

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write NAME.csv, in which no text can act as a spreadsheet's formula, and NAME.parquet, which is exact."""
        mixed = [c for c in table if table[c].dtype == object and table[c].dropna().map(type).nunique() > 1]
        with self._writing(f"{name}.parquet") as draft:
            table.assign(**{str(c): table[c].map(str, na_action="ignore") for c in mixed}).to_parquet(
                draft, index=False
            )
        self.write_csv(name, table)

    def write_csv(self, name: str, table: pd.DataFrame) -> None:
        """Write NAME.csv alone."""
        safe = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_inert))
        # With this line ending, a cell that holds either of its characters is quoted.
        self.write_text(f"{name}.csv", safe.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n"))

    def write_text(self, name: str, text: str) -> None:
        """Write a file whole. Raises `InputError` if one that the study did not write is there, or else `RunError`."""
        with self._writing(name) as draft:
            draft.write_text(text, encoding="utf-8", newline="")

    def write_figure(self, figure: Figure) -> list[Path]:
        """Write a figure as PNG, SVG and PDF, and return the paths."""
        names = [f"{figure.name}.{ending}" for ending in ("png", "svg", "pdf")]
        with self._writing(names[0]) as png, self._writing(names[1]) as svg, self._writing(names[2]) as pdf:
            figure.save(png, svg, pdf)
        self.drawn.append(figure)
        return [self.folder / name for name in names]

    @contextmanager
    def _writing(self, name: str) -> Iterator[Path]:
        self._refuse_foreign(name)
        with self._database as database:
            database.execute("INSERT OR IGNORE INTO written VALUES (?)", (name,))
        draft = self.folder / f".draft.{name}"
        try:
            yield draft
            os.replace(draft, self.folder / name)
        except OSError as error:
            raise RunError(f"cannot write {self.folder / name}: {error.strerror}. Finished runs are kept.") from None
        finally:
            draft.unlink(missing_ok=True)

    def _refuse_foreign(self, name: str) -> None:
        if (self.folder / name).exists() and name not in self._column("SELECT name FROM written"):
            raise InputError(f"the study would replace {self.folder / name}, which it did not write. Move that file.")

    def _column(self, query: str) -> set[str]:
        return {row[0] for row in self._database.execute(query)}


@contextmanager
def open_study(folder: Path) -> Iterator[StudyFolder]:
    """Yield a study's folder, made if need be, and lock it meanwhile.

    Raises `InputError` if it cannot be made or is in use, and `RunError` if its database is damaged.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(folder / DATABASE, timeout=1)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot keep a study in {folder}: {error}. Choose another folder with --out.") from None
    try:
        database.executescript(_SCHEMA)
        yield StudyFolder(folder, database)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
            raise InputError(f"another study is running in {folder}. Wait for it, or choose another folder.") from None
        raise RunError(f"cannot use {folder / DATABASE}: {error}. If it is damaged, delete the folder.") from None
    finally:
        database.close()


def _inert(cell: object) -> object:
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if formula else cell
