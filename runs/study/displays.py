"""How a study shows itself in a notebook, and hands its plots to the user."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from d2demu.runs.record import display
from d2demu.runs.study.figures import Figure
from d2demu.world.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PICTURES = 12


@dataclass(frozen=True)
class Plotted:
    """A study's result, whose figures can be drawn again."""

    _drawn: Sequence[Figure] = field(default=(), kw_only=True, repr=False, compare=False)

    def plot(self, name: str | None = None, panel: int = 0, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one panel of a figure on `ax`, or on new axes, and return the axes.

        A figure's name is that of its files, without the ending. By default it is the first. Raises `InputError` if
        there is no such figure or panel.
        """
        figures = {figure.name: figure for figure in self._drawn}
        if not figures:
            raise InputError("this study has no figure: it varies nothing, measured nothing, or its runs failed.")
        if name is not None and name not in figures:
            raise InputError(f'there is no figure "{name}". {suggest(name, figures)}')
        figure = self._drawn[0] if name is None else figures[name]
        if panel not in range(len(figure.panels)):
            raise InputError(f'panel: "{figure.name}" has panels 0 to {len(figure.panels) - 1}, but not {panel!r}.')
        return figure.draw_panel(panel, ax)


def study_html(
    tables: Iterable[tuple[str, pd.DataFrame]], files: Sequence[Path], notes: Sequence[str], failed: int
) -> str:
    """Return a study's tables, the pictures that are still in its folder, and its notes."""
    parts = [display.paragraph(f"Failed runs are left out: {failed:,}. See `failures`.")] if failed else []
    for name, table in tables:
        if not table.empty:
            parts += [display.paragraph(name), display.table(list(table), table.itertuples(index=False))]
    pictures = [file for file in files if file.suffix == ".png" and file.is_file()]
    for file in pictures[:_MOST_PICTURES]:
        png = file.read_bytes()
        parts.append(display.picture(png, file.stem, int.from_bytes(png[16:20]) // 2))  # Those bytes are its width.
    if rest := pictures[_MOST_PICTURES:]:
        parts.append(display.paragraph(f"plot() draws the other figures: {', '.join(file.stem for file in rest)}."))
    return "".join(parts) + display.notes(notes)
