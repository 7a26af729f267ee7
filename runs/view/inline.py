"""The viewer inside a notebook. It is an exported report in a frame, so it needs no server."""

from contextlib import closing
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from d2demu.runs.explain.opening import open_run
from d2demu.runs.record.progress import shown_in_notebook
from d2demu.runs.record.result import Result
from d2demu.runs.view.export import export
from d2demu.runs.view.source import Source
from d2demu.world.errors import InputError


@dataclass(frozen=True)
class InlineViewer:
    """A page that a notebook shows in a frame. Its scripts cannot reach the notebook."""

    page: str = field(repr=False)
    height: int

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {self.height:d}px; border: 0"
        return f'<iframe title="d2demu" sandbox="allow-scripts" style="{style}" srcdoc="{escape(self.page)}"></iframe>'


def viewer(run: Result | str | PathLike[str], *, trust: bool = False, height: int = 720) -> InlineViewer:
    """Return the viewer of a run or its folder, for a notebook to show. `height` is in pixels.

    A run that did not record everything is repeated, and `trust` lets that import code that is not built in. Raises
    `InputError` if there is no run at that path, or it is damaged.
    """
    with shown_in_notebook(None, "s repeated") as progress, TemporaryDirectory() as folder:
        result = run if isinstance(run, Result) else open_run(Path(run), trust=trust, progress=progress)
        with closing(Source(result, trust=trust)) as source:
            if (state := source.settle(progress)).broken:
                raise InputError(state.problem)
            export(source, report := Path(folder, "report.html"))
        return InlineViewer(report.read_text("utf-8"), int(height))
