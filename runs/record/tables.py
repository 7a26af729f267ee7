"""The tables of a run folder, and the writer that streams them.

A table is a folder of Parquet files. Each file is complete when it gets its name, so whatever a killed run wrote
opens. Rows are in no order on disk; `order` gives the one that does not depend on the workers.
"""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Literal, TypeAlias, get_args

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from d2demu.runs.errors import RunError
from d2demu.world.units import MICROS

Level: TypeAlias = Literal["summary", "requests", "all"]
LEVELS: tuple[Level, ...] = get_args(Level)
Row: TypeAlias = tuple[object, ...]

_TYPES = {"int": pa.int64(), "float": pa.float64(), "str": pa.string(), "bool": pa.bool_(), "bytes": pa.binary()}
_ROWS_PER_FILE = 20_000
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0


@dataclass(frozen=True)
class Table:
    level: Level
    """The least recording level that keeps it."""
    columns: str
    """Names with their types; int if none is given. A `time` is microseconds in a row and seconds on disk."""
    order: str

    @property
    def types(self) -> dict[str, str]:
        return {name: kind or "int" for name, _, kind in (column.partition(":") for column in self.columns.split())}

    def build(self, rows: list[Row]) -> pa.Table:
        columns = zip(*rows, strict=True) if rows else [()] * len(self.types)
        arrays = [
            pc.divide(pa.array(values, pa.int64()).cast(pa.float64(), safe=False), float(MICROS))
            if kind == "time"
            else pa.array(values, _TYPES[kind])
            for kind, values in zip(self.types.values(), columns, strict=True)
        ]
        return pa.table(arrays, names=list(self.types))


TABLES = {
    "agents": Table(
        "summary",
        "agent group:str role:str label:str community:str selfish:bool inputs messages control_bytes sent_bytes "
        "received_bytes relayed_bytes energy_j:float battery:float",
        "agent",
    ),
    "records": Table("summary", "time:time agent event name:str fields:bytes", "time agent event"),
    "requests": Table(
        "requests",
        "id time:time agent file served:str delay:time source hops size self_bytes peer_bytes helper_bytes "
        "edge_bytes backhaul_bytes group:str role:str tag:str event last_event",
        "time agent id",
    ),
    "transfers": Table(
        "requests",
        "id time:time end:time sender receiver file offset size delivered purpose:str origin:str hops fetch",
        "time id",
    ),
    "sends": Table("all", "id time:time cause kind:str channel:str broadcast:bool bytes fields:bytes", "time id"),
    "copies": Table("all", "id copy receiver fate:str settled:time event", "id receiver copy"),
    "orders": Table("all", "id time:time cause kind:str", "time id"),
    "events": Table("all", "time:time agent event kind:str other cause order detail:str", "time agent event"),
    "changes": Table("all", "time:time agent event change:str subject detail:str", "time agent event"),
    "links": Table("all", "time:time a b up:bool", "time a b"),
}


def keeps(level: Level, table: str) -> bool:
    """Return whether a run at this level has the table."""
    return LEVELS.index(level) >= LEVELS.index(TABLES[table].level)


class TableWriter:
    """One worker's rows on their way to disk."""

    def __init__(self, folder: Callable[[], Path], worker: int, level: Level) -> None:
        self.rows: dict[str, list[Row]] = {name: [] for name in TABLES if keeps(level, name)}
        self.written: Counter[str] = Counter()
        self._folder = folder
        self._worker = worker
        self._files = 0
        self._pause_s = _FIRST_PAUSE_S
        self._due = monotonic() + self._pause_s

    def tend(self) -> None:
        """Write the tables that are large, and all of them now and then: ever less often, to keep the files few."""
        if monotonic() >= self._due:
            self.flush()
            self._pause_s = min(1.5 * self._pause_s, _LONGEST_PAUSE_S)
            self._due = monotonic() + self._pause_s
        else:
            self.flush(_ROWS_PER_FILE)

    def flush(self, least_rows: int = 1) -> None:
        for name, rows in self.rows.items():
            if len(rows) >= least_rows:
                self._write(name, TABLES[name].build(rows))
                self.written[name] += len(rows)
                rows.clear()

    def _write(self, name: str, table: pa.Table) -> None:
        self._files += 1
        path = self._folder() / name / f"{self._worker:03}-{self._files:08}.parquet"
        draft = path.with_name(f".{path.stem}.draft")
        try:
            path.parent.mkdir(exist_ok=True)
            pq.write_table(table, draft, compression="zstd")
            os.replace(draft, path)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}. Earlier tables are intact.") from error
