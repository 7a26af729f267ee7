"""Reading a run back. Only its tables need pandas and Arrow, so they are imported when a table is asked for."""

import json
import tomllib
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from d2demu.runs.record import display
from d2demu.runs.record.names import FILE_LABELS, FORMAT, MANIFEST, SCENARIO, SUMMARY
from d2demu.runs.record.result_display import plot_over_time, summary_html
from d2demu.runs.record.summary_check import require_sound
from d2demu.runs.record.tables import TABLES, keeps
from d2demu.world.errors import InputError, suggest
from d2demu.world.ids import agent_of
from d2demu.world.units import MICROS, to_micros

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from matplotlib.axes import Axes


class Result:
    """A run: its summary, and its tables as pandas frames. Opening one runs no code from it.

    Each method that returns a table raises `InputError` if the run's recording level did not keep that table, or if the
    table's files are damaged.
    """

    def __init__(self, folder: Path, keep: object = None) -> None:
        self.folder = folder
        """The run folder."""
        self._keep = keep  # A temporary folder lasts as long as its owner.
        if not (folder / MANIFEST).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Name the folder that --out made.")
        self.manifest: dict[str, Any] = self._parsed(MANIFEST)
        """The format version, recording level, input checksums and package versions."""
        found = self.manifest.get("format") if isinstance(self.manifest, dict) else None
        if found not in range(1, FORMAT + 1):
            raise InputError(f"{folder} has format {found}, and this d2demu reads 1 to {FORMAT}. Upgrade d2demu.")
        self.summary: dict[str, Any] = self._parsed(SUMMARY)
        """The figures that `run --json` prints. A run that did not finish has only `complete` and `error`."""
        require_sound(self.summary, folder / SUMMARY)

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r}, {self.summary['digest'] if self.complete else 'incomplete'})"

    def _repr_html_(self) -> str:
        if not self.complete:
            return display.paragraph("This run is incomplete.") + display.lines([str(self.summary.get("error", ""))])
        return summary_html(self.summary, self.by("time"))

    def plot(self, column: str = "offloading", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a column of `by("time")` on `ax`, or on new axes, and return the axes.

        Raises `InputError` if there is no such column, or the run did not finish or has no requests.
        """
        return plot_over_time(self.by("time"), column, ax)

    @property
    def complete(self) -> bool:
        """Whether the run reached its end."""
        return bool(self.summary["complete"])

    @property
    def scenario(self) -> dict[str, Any]:
        """The resolved scenario, as plain data in SI units. Raises `InputError` if its file is damaged."""
        return dict(self._parsed(SCENARIO, lambda content: tomllib.loads(content.decode())))

    def requests(self, *, warm_up: bool = False) -> "pd.DataFrame":
        """Return a row for each request that the summary counts; with `warm_up`, the earlier ones too."""
        import pandas as pd

        frame = self.table("requests")
        if "bitrate" in self.scenario["library"]:
            frame = frame.merge(self.table("playbacks").drop(columns=["time", "agent"]), how="left", on="id")
        if not warm_up:
            start_s = to_micros(self.scenario["results"]["warm_up"]) / MICROS
            frame = frame[frame["time"] >= start_s].reset_index(drop=True)
        if (self.folder / FILE_LABELS).exists():
            frame["file_label"] = pd.Series(self._parsed(FILE_LABELS)).take(frame["file"].to_numpy()).to_numpy()
        return frame

    def records(self, name: str | None = None) -> "pd.DataFrame":
        """Return the records called `name`, a column for each field. With no name, how many there are of each."""
        import pandas as pd
        import pyarrow.compute as pc

        table = self._read("records")
        if name is None:
            return pd.DataFrame(
                table.group_by("name").aggregate([([], "count_all")]).sort_by("name").to_pydict()
            ).rename(columns={"count_all": "records"})
        table = table.filter(pc.equal(table["name"], name))
        fields = pd.DataFrame([msgspec.msgpack.decode(body) for body in table["fields"].to_pylist()])
        return pd.concat([table.select(["time", "agent"]).to_pandas(), fields], axis=1)

    def messages(self) -> "pd.DataFrame":
        """Return a row for each copy of each message, with its fate. It needs `record="all"`."""
        sends = self.table("sends").drop(columns=["to", "path", "fields"])
        sends.insert(2, "sender", agent_of(sends["id"].to_numpy()))
        frame = sends.merge(self.table("copies"), on="id")
        frame.insert(3, "receiver", frame.pop("receiver"))
        return frame

    def transfers(self) -> "pd.DataFrame":
        """Return a row for each transfer that found its link, whole or not."""
        return self.table("transfers")

    def agents(self) -> "pd.DataFrame":
        """Return a row for each agent, with its bytes, energy and last role."""
        return self.table("agents")

    def by(self, split: Literal["group", "role", "time"]) -> "pd.DataFrame":
        """Return the summary's figures for requests, with a row for each group, role or interval of time.

        Raises `InputError` for any other split, and for a run that did not finish.
        """
        import pandas as pd

        if split not in ("group", "role", "time"):
            raise InputError(f"results cannot be split by {split!r}. {suggest(split, ('group', 'role', 'time'))}")
        if not self.complete:
            raise InputError(f"{self.folder} is incomplete, so it has no totals. Group the rows of requests() instead.")
        parts = self.summary[f"by_{split}"]
        rows = parts if split == "time" else [{split: name, **figures} for name, figures in parts.items()]
        return pd.DataFrame([_flat(row) for row in rows])

    def table(self, name: str) -> "pd.DataFrame":
        """Return one table of the folder, sorted. Raises `InputError` if no table has this name."""
        frame: pd.DataFrame = self._read(name).to_pandas()
        return frame

    def _read(self, name: str) -> "pa.Table":
        import pyarrow as pa
        import pyarrow.parquet as pq

        if name not in TABLES:
            raise InputError(f'there is no table "{name}". {suggest(name, TABLES)}')
        if not keeps(self.manifest["record"], name):
            needed = TABLES[name].level
            raise InputError(
                f'this run was recorded at "{self.manifest["record"]}", which keeps no {name}. '
                f'Run it again with --record {needed}, or record="{needed}".'
            )
        parts = [TABLES[name].build([])]
        for path in sorted((self.folder / name).glob("[!.]*.parquet")):
            try:
                parts.append(TABLES[name].filled(pq.ParquetFile(path).read()).cast(parts[0].schema))
            except (OSError, ValueError, pa.ArrowException) as error:
                raise InputError(f"{path} is damaged: {error}") from None
        table = pa.concat_tables(parts)
        if self.complete and table.num_rows != (written := self.manifest["rows"].get(name, 0)):
            raise InputError(
                f"{self.folder / name} has {table.num_rows} rows, but the run wrote {written}. Copy it whole."
            )
        # The sort is stable, and one agent's rows all come from one worker, in the order in which they happened.
        return table.sort_by([(column, "ascending") for column in TABLES[name].order.split()])

    def _parsed(self, name: str, parse: Callable[[bytes], Any] = json.loads) -> Any:
        try:
            return parse((self.folder / name).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / name} is missing or damaged: {error}") from None


def _flat(figures: dict[str, Any]) -> dict[str, Any]:
    scalars = {name: value for name, value in figures.items() if not isinstance(value, dict)}
    return {**scalars, **figures["served"], **{f"{key}_bytes": size for key, size in figures["served_bytes"].items()}}


def load(folder: str | PathLike[str]) -> Result:
    """Return the run that a folder holds, whether or not it finished.

    Raises `InputError` if it is no run folder, is damaged, or has a format that this d2demu cannot read.
    """
    return Result(Path(folder))
