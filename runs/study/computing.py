"""Computing tasks, wherever this process is."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from time import monotonic

import msgspec
import numpy as np
import pandas as pd

from d2demu.runs.errors import RunError
from d2demu.runs.launch.running import run
from d2demu.runs.record.terms import term_note, terms_of
from d2demu.runs.scenario.loading import validate
from d2demu.runs.scenario.sources import current_checksum
from d2demu.runs.study.experiments import Rows
from d2demu.runs.study.planning import Task
from d2demu.world.errors import InputError

_BATCH_S = 0.5


@dataclass(frozen=True)
class Outcome:
    """What one task gave: its rows, or its error."""

    key: str
    rows: bytes = b""
    """A MessagePack list of rows, and then of the notes of the run, which are text."""
    error: str | None = None


def compute(task: Task) -> Outcome:
    """Return a task's rows, or why it has none."""
    try:
        rows, notes = _rows_and_notes(task)
        return Outcome(task.key, msgspec.msgpack.encode([*_tidy(rows), *notes]))
    except (InputError, RunError) as error:
        return Outcome(task.key, error=str(error))
    except Exception:
        return Outcome(task.key, error=traceback.format_exc())


def compute_some(tasks: Sequence[Task]) -> list[Outcome]:
    """Compute the first tasks for about half a second: short runs share a trip, and a long one is kept at once."""
    outcomes, began = [], monotonic()
    for task in tasks:
        outcomes.append(compute(task))
        if monotonic() - began > _BATCH_S:
            break
    return outcomes


def _rows_and_notes(task: Task) -> tuple[Rows, list[str]]:
    recipe = task.recipe
    for name, expected in recipe.inputs.items():
        if not Path(name).is_file() or current_checksum(Path(name)) != expected:
            raise InputError(f"{name} is missing here, or has changed since the study began. Run the study again.")
    function: Callable[..., Rows] = recipe.function or recipe.code.install()
    if recipe.scenario is None:
        return function(task.seed, **recipe.settings), []
    origin, folder, record = recipe.scenario
    result = run(validate({**recipe.settings, "seed": task.seed}, origin, Path(folder)), record=record)
    return function(result), [*result.summary["notes"], *map(term_note, terms_of(result.summary))]


def _tidy(rows: Rows) -> list[dict[str, object]]:
    listed = (
        rows.to_dict("records") if isinstance(rows, pd.DataFrame) else [rows] if isinstance(rows, Mapping) else rows
    )
    if not isinstance(listed, Sequence) or not all(isinstance(row, Mapping) for row in listed):
        raise InputError(f"a measure returns a dict, a list of dicts or a DataFrame, but this one gave {rows!r:.80}.")
    return [{str(name): _cell(name, cell) for name, cell in row.items()} for row in listed]


def _cell(name: object, cell: object) -> object:
    if isinstance(cell, np.generic):
        return cell.item()
    if cell is None or isinstance(cell, str | int):
        return cell
    if isinstance(cell, Real):
        return float(cell)
    raise InputError(f'the measured "{name}" is a {type(cell).__name__}. Give a number or text, and a row for each.')
