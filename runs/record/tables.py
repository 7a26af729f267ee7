"""The tables of a run folder, and the writer that streams them.

A table is a folder of Parquet files. Each file is complete when it gets its name, so whatever a killed run wrote
opens. Within a file, rows are grouped by agent, so a question about one agent reads one row group of each file.
`order` gives the order that does not depend on the workers.

Arrow is imported where it is used, since a process that only starts workers needs the tables' names and no more.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

from xxhash import xxh3_128_hexdigest

from d2demu.runs.errors import RunError
from d2demu.runs.record.atomic import write_whole
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.saved_state import Snapshot
from d2demu.world.units import MICROS

if TYPE_CHECKING:
    import pyarrow as pa

Level: TypeAlias = Literal["summary", "requests", "all"]
LEVELS: tuple[Level, ...] = get_args(Level)
Recording: TypeAlias = Level | Limits
"""A level, or the level "all" within limits."""
Row: TypeAlias = tuple[object, ...]

_ROWS_PER_BATCH, _ROWS_PER_GROUP, _ROWS_PER_FILE = 4_000, 8_192, 250_000
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0


@dataclass(frozen=True)
class Table:
    level: Level
    """The least recording level that keeps it."""
    columns: str
    """Names with their types; int if none is given. A `time` is microseconds in a row and seconds on disk."""
    order: str
    cluster: str = "agent"
    """The column by which each file is sorted. An id starts with its agent's."""
    added: tuple[str, ...] = ()
    """The last columns, which folders of earlier releases lack."""

    @cached_property
    def types(self) -> dict[str, str]:
        return {name: kind or "int" for name, _, kind in (column.partition(":") for column in self.columns.split())}

    @cached_property
    def empty(self) -> "pa.Table":
        return self.build([])

    def filled(self, stored: "pa.Table") -> "pa.Table":
        """Return a file's rows, with nulls in the `added` columns that it lacks."""
        import pyarrow as pa

        for column in self.empty.schema:
            if column.name in self.added and column.name not in stored.column_names:
                stored = stored.append_column(column, pa.nulls(len(stored), column.type))
        return stored

    def build(self, rows: list[Row]) -> "pa.Table":
        import pyarrow as pa
        import pyarrow.compute as pc

        types = {"int": pa.int64(), "float": pa.float64(), "str": pa.string(), "bool": pa.bool_(), "bytes": pa.binary()}
        types["ints"] = pa.list_(pa.int64())
        # zip(*rows) makes an iterator for each row, and collecting those took a fifth of a recorded run.
        cells, width = list(chain.from_iterable(rows)), len(self.types)
        assert len(cells) == width * len(rows)
        columns = (cells[place::width] for place in range(width))
        arrays = [
            pc.divide(pa.array(values, pa.int64()).cast(pa.float64(), safe=False), float(MICROS))
            if kind == "time"
            else pa.array(values, types[kind])
            for kind, values in zip(self.types.values(), columns, strict=True)
        ]
        return pa.table(arrays, names=list(self.types))


TABLES = {
    "agents": Table(
        "summary",
        "agent group:str role:str label:str community:str selfish:bool inputs messages control_bytes sent_bytes "
        "received_bytes relayed_bytes energy_j:float battery:float receive_j:float idle_j:float",
        "agent",
        added=("receive_j", "idle_j"),
    ),
    "records": Table("summary", "time:time agent event name:str fields:bytes", "time agent event"),
    "requests": Table(
        "requests",
        "id time:time agent file served:str delay:time source hops size self_bytes peer_bytes helper_bytes "
        "edge_bytes backhaul_bytes group:str role:str tag:str event last_event",
        "time agent id",
    ),
    "playbacks": Table("requests", "id time:time agent startup:time stall:time stalls watched_bytes", "time agent id"),
    "transfers": Table(
        "requests",
        "id time:time end:time sender receiver file offset size delivered purpose:str origin:str hops fetch",
        "time id",
        "id",
    ),
    "sends": Table(
        "all", "id time:time cause kind:str channel:str broadcast:bool bytes to path:str fields:bytes", "time id", "id"
    ),
    "copies": Table("all", "id copy receiver fate:str settled:time event", "id receiver copy", "receiver"),
    "orders": Table("all", "id time:time cause kind:str", "time id", "id"),
    "events": Table("all", "time:time agent event kind:str other cause order detail:str", "time agent event"),
    "changes": Table("all", "time:time agent event change:str subject detail:str", "time agent event"),
    "links": Table("all", "time:time a b up:bool", "time a b", "a"),
    "positions": Table("all", "time:time agent x:float y:float", "time agent", "time"),
    "air": Table("all", "time:time until:time agent busy:float", "time agent", "time"),
    "steps": Table(
        "all", "time:time agent event fetch request file step:str other detail:str agents:ints", "time agent event"
    ),
}


def level_of(recording: Recording) -> Level:
    return "all" if isinstance(recording, Limits) else recording


def keeps(recording: Recording, table: str) -> bool:
    """Return whether a run at this level has the table."""
    return LEVELS.index(level_of(recording)) >= LEVELS.index(TABLES[table].level)


class TableWriter:
    """One worker's rows on their way to disk."""

    def __init__(self, folder: Callable[[], Path], worker: int, recording: Recording) -> None:
        from d2demu.runs.record.filtering import needs_table, row_filter

        limits = recording if isinstance(recording, Limits) else Limits()
        kept = [name for name in TABLES if keeps(recording, name) and needs_table(limits, name)]
        self.rows: dict[str, list[Row]] = {name: [] for name in kept}
        self.written: Counter[str] = Counter()
        self.agents = None if limits.agents is None else frozenset(limits.agents)
        """If it is set, a message is kept only if one of these sends it or is to get it."""
        self.delivered_kinds = None if limits.wants("messages") else frozenset(limits.kinds or ())
        """If it is set, only these classes of message have their deliveries kept."""
        self.sent_kinds = None if limits.wants("drops") else self.delivered_kinds
        self._filters = {name: row_filter(limits, name) for name in kept} if limits != Limits() else {}
        self._batches: dict[str, list[pa.Table]] = {name: [] for name in kept}
        self._folder = folder
        self._worker = worker
        self.files = 0
        self.hashes: dict[str, str] | None = None
        """If it is set, each file is made durable and entered here, by its path in the folder, for checkpoints."""
        self._pause_s = _FIRST_PAUSE_S
        self._due = monotonic() + self._pause_s

    def snapshot(self) -> Snapshot:
        """Return how many rows and files are written. Flush first."""
        return Snapshot(counters=[self.written], shared=[self.files])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        self.written.update(*saved.counters)
        self.files = max(saved.shared)  # so that no new file takes the name of an old one

    def add(self, name: str, batch: "pa.Table") -> None:
        """Take rows that are columns already."""
        test = self._filters.get(name)
        self._batches[name].append(batch if test is None else batch.filter(test))

    def tend(self) -> None:
        """Write the tables that are large, and all of them now and then: ever less often, to keep the files few."""
        if monotonic() >= self._due:
            self.flush()
            self._pause_s = min(1.15 * self._pause_s, _LONGEST_PAUSE_S)
            self._due = monotonic() + self._pause_s
        else:
            self._drain(_ROWS_PER_BATCH, _ROWS_PER_FILE)

    def flush(self) -> None:
        self._drain(1, 1)

    def _drain(self, batch_rows: int, file_rows: int) -> None:
        for name, rows in self.rows.items():
            batches = self._batches[name]
            if len(rows) >= batch_rows:
                self.add(name, TABLES[name].build(rows))
                rows.clear()
            if batches and (count := sum(map(len, batches))) >= file_rows:
                self._write(name, batches)
                self.written[name] += count
                batches.clear()

    def _write(self, name: str, batches: "list[pa.Table]") -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self.files += 1
        path = self._folder() / name / f"{self._worker:03}-{self.files:08}.parquet"
        # A stable sort, so each agent's rows stay in the order in which they happened.
        table = pa.concat_tables(batches).combine_chunks().sort_by(TABLES[name].cluster)
        texts = [column for column, kind in TABLES[name].types.items() if kind == "str"]
        stream = pa.BufferOutputStream()
        pq.write_table(table, stream, _ROWS_PER_GROUP, compression="zstd", use_dictionary=texts)
        content = memoryview(stream.getvalue())
        try:
            path.parent.mkdir(exist_ok=True)
            write_whole(path, content, durable=self.hashes is not None)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}. Earlier tables are intact.") from error
        if self.hashes is not None:
            self.hashes[f"{name}/{path.name}"] = xxh3_128_hexdigest(content)
