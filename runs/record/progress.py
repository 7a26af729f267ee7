"""A progress bar for a long call in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeAlias

Progress: TypeAlias = Callable[[float, float], None]
_PAUSE_S = 0.5
"""The time before the bar first shows, and between its changes."""
_within = ContextVar("within", default=False)


@contextmanager
def shown_in_notebook(progress: Progress | None, unit: str) -> Iterator[Progress | None]:
    """Yield the caller's own `progress`, or in a notebook one that draws a bar. Calls within this one draw none."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    bar = _Bar(unit) if progress is None and hasattr(shell, "kernel") and not _within.get() else None
    token = _within.set(True)
    try:
        yield bar or progress
    finally:
        _within.reset(token)
        if bar:
            bar.close()


class _Bar:
    def __init__(self, unit: str) -> None:
        from IPython.display import DisplayHandle

        self._unit, self._handle, self._shown = unit, DisplayHandle(), False
        self._due_s = monotonic() + _PAUSE_S

    def __call__(self, done: float, total: float) -> None:
        if monotonic() >= self._due_s:
            text = f"{done:,.0f} of {total:,.0f} {self._unit}"
            content = {"text/html": f'<progress value="{done}" max="{total}"></progress> {text}', "text/plain": text}
            (self._handle.update if self._shown else self._handle.display)(content, raw=True)
            self._shown, self._due_s = True, monotonic() + _PAUSE_S

    def close(self) -> None:
        if self._shown:
            self._handle.update({"text/plain": ""}, raw=True)
