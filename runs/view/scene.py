"""One look at a run, with the indexes that the map needs. Messages, which are most of a log, stay on disk."""

import json
from functools import cached_property
from pathlib import PurePath
from typing import Any, Literal

import msgspec
import numpy as np
import pyarrow as pa

from d2demu.runs.explain.log import Log
from d2demu.runs.record.filtering import PRESENCE
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import FILE_LABELS
from d2demu.runs.record.tables import TABLES, keeps
from d2demu.runs.view.layout import graph_layout
from d2demu.runs.view.spans import spans, where
from d2demu.world.errors import InputError
from d2demu.world.ids import agent_of, pack_id
from d2demu.world.streams import Floats, Ints
from d2demu.world.units import to_micros

Status = Literal["live", "complete", "incomplete"]
TransferFate = Literal["delivered", "in_flight", "stopped", "broken"]


class _Messages(msgspec.Struct):
    sent: int
    delivered: int
    dropped: int


class _Streaming(msgspec.Struct):
    startup_s: dict[str, float | None]
    stall_s: dict[str, float | None]


class Totals(msgspec.Struct):
    """What the page shows of a summary. The rest of the file is not passed on."""

    digest: str
    requests: int
    served: dict[str, int]
    offloading: float | None
    byte_offloading: float | None
    delay_s: dict[str, float | None]
    control_bytes: dict[str, int]
    control: dict[str, dict[str, int]]
    messages: _Messages
    notes: list[str]
    streaming: _Streaming | None = None


class Scene:
    def __init__(self, log: Log, earlier: "Scene | None" = None, name: str | None = None) -> None:
        """Raise if the folder is damaged. `earlier` is the last look at a run that is going on."""
        self.log, self.store, self.outline = log, log.store, log.outline
        self.rows = {table: log.store.count(table) for table in TABLES}
        self.scenario = log.result.scenario
        self.name = name or PurePath(str(log.result.manifest.get("origin", "run"))).stem
        summary = log.result.summary
        try:
            self.totals = msgspec.convert(summary, Totals) if log.result.complete else None
        except msgspec.ValidationError as error:
            raise InputError(f"{log.result.folder} is damaged: its summary.json has {error}.") from None
        self.error = "" if self.totals else str(summary.get("error", "no reason was kept"))
        going = self.error.startswith("the run is still going")
        self.status: Status = "complete" if self.totals else "live" if going else "incomplete"
        self._laid_out: tuple[int, Floats] | None = None
        if earlier and earlier.status == "live" and earlier.outline.agents == self.outline.agents:
            self._laid_out = earlier._laid_out

    def has(self, need: Limits | str) -> bool:
        """Return whether a kind was recorded for all agents and all times. Part of one would draw a wrong picture."""
        need = Limits(kinds=(need,)) if isinstance(need, str) else need
        return self.outline.kept is not None and self.outline.kept.covers(need)

    def keeps(self, table: str) -> bool:
        return keeps(self.log.result.manifest["record"], table)

    @property
    def deliveries(self) -> int:
        return self.totals.messages.delivered if self.totals else 0

    @cached_property
    def reached_s(self) -> float:
        """How far the tables go."""
        return self.log.reached()

    @cached_property
    def links(self) -> pa.Table:
        return where(spans(self._rows("links", "links", ("time", "a", "b", "up")), "a", "b"), "up", [True])

    @cached_property
    def roles(self) -> pa.Table:
        """The roles that agents took after their start."""
        return spans(self._rows("roles", "changes", ("time", "agent", "detail"), change="role"), "agent")

    @cached_property
    def presence(self) -> pa.Table:
        rows = spans(self._rows("presence", "events", ("time", "agent", "kind"), kind=list(PRESENCE)), "agent")
        return where(rows, "kind", (kind for kind, present in PRESENCE.items() if present))

    @cached_property
    def open_transfers(self) -> pa.Table:
        """The transfers that have begun in an unfinished run, but have no row yet, since that is written at the end."""
        columns = ("time", "agent", "other", "order")
        if self.totals or not self.has(Limits()):
            return TABLES["events"].empty.select(columns)
        rows = self.store.gather("events", (*columns, "kind"), kind=("TransferStarted", "TransferEnded"))
        # A receiver that has gone hears of no end, and the sender's worker may not have written the row yet.
        rows = where(rows, "kind", ["TransferStarted"]).join(
            where(rows, "kind", ["TransferEnded"]).select(["order", "agent"]), ["order", "agent"], join_type="left anti"
        )
        ended = self.store.gather("transfers", ("id", "receiver"))
        rows = rows.join(ended, ["order", "agent"], ["id", "receiver"], join_type="left anti")
        return rows.sort_by([("order", "ascending"), ("agent", "ascending")]).select(columns)

    def transfer_fate(self, receiver: int, end: float, size: int, delivered: int) -> TransferFate:
        """Return how a transfer ended. Its receiver stops one that it no longer wants, such as the rest of a video."""
        if delivered == size:
            return "delivered"
        if end >= self.outline.duration_s:
            return "in_flight"
        return "stopped" if (receiver, to_micros(end - self.outline.latency_s)) in self._stops else "broken"

    @cached_property
    def _stops(self) -> set[tuple[int, int]]:
        """Who gave each order to stop a transfer, and at which microsecond. It takes effect one latency later."""
        rows = self.store.gather("orders", ("id", "time"), kind="Stop").to_pylist()
        return {(agent_of(row["id"]), to_micros(row["time"])) for row in rows}

    @cached_property
    def snapshots(self) -> Floats:
        """The times at which positions were recorded."""
        parts = self.store.scan_columns("positions", ("time",), agent=0) if self.has("positions") else ()
        return np.unique(np.concatenate([np.empty(0), *(part["time"].to_numpy() for part in parts)]))

    @cached_property
    def time_linked(self) -> tuple[Ints, Floats]:
        """Each pair that was ever linked, as a packed id, and for how many seconds in all."""
        a, b, start, until = (self.links[name].to_numpy() for name in ("a", "b", "time", "until"))
        pairs, which = np.unique(pack_id(a, b), return_inverse=True)
        return pairs, np.bincount(which, np.maximum(np.minimum(until, self.reached_s) - start, 1e-6)).astype(np.float64)

    @cached_property
    def layout(self) -> Floats:
        """A place for each agent in a run that has no positions. While the run grows, it moves only now and then."""
        if self._laid_out is None or len(self.links) > 2 * self._laid_out[0] or self.totals:
            self._laid_out = len(self.links), graph_layout(self.outline, *self.time_linked)
        return self._laid_out[1]

    @cached_property
    def labels(self) -> dict[int, str]:
        """The agents' names in their trace."""
        rows = self.store.gather("agents", ("agent", "label")).drop_null()
        return dict(zip(rows["agent"].to_pylist(), rows["label"].to_pylist(), strict=True))

    def file_label(self, file: int) -> str | None:
        return str(self._file_labels[file]) if 0 <= file < len(self._file_labels) else None

    @cached_property
    def _file_labels(self) -> list[object]:
        path = self.log.result.folder / FILE_LABELS
        try:
            labels = json.loads(path.read_bytes()) if path.is_file() and not path.is_symlink() else []
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from None
        return labels if isinstance(labels, list) else []

    def _rows(self, kind: str, table: str, columns: tuple[str, ...], /, **conditions: Any) -> pa.Table:
        if not self.has(kind):
            return TABLES[table].empty.select(columns)
        return self.store.gather(table, columns, **conditions)
