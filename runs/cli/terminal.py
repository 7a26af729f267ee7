"""What subcommands share in how they print."""

import json
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from time import monotonic
from typing import TYPE_CHECKING, Literal

import typer

from d2demu.broker.printable import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def console(*, stderr: bool = False) -> "Console":
    """Return a console that prints text as it is, since names and labels come from users."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str) -> None:
    """Print a remark that is not part of the answer."""
    print(text, file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    """Print notes so that they cannot steer a terminal, since some quote a trace or come from a stored folder."""
    for note in notes:
        say(f"note: {printable(note)}")


def new_table(first: str, *rest: str, title: str | None = None, justify: Literal["left", "right"] = "right") -> "Table":
    """Return an empty table with these column heads, whose cells fold rather than lose text."""
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table

    columns = (Column(head, justify=justify, overflow="fold") for head in rest)
    return Table(Column(first, overflow="fold"), *columns, title=title, box=SIMPLE_HEAD, collapse_padding=True)


@contextmanager
def interruptible(advice: str = "") -> Iterator[None]:
    """On Ctrl-C, say so with the advice, and exit with status 130."""
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. {advice}".strip())
        raise typer.Exit(130) from None


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2))


def size_text(size: float) -> str:
    """Return bytes in decimal units, such as "1.5 MB"."""
    unit, scale = next(
        ((u, s) for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)) if size >= s), ("B", 1)
    )
    return f"{size / scale:.{0 if unit == 'B' else 1}f} {unit}"


class _Terminated(KeyboardInterrupt):
    """SIGTERM. As a SystemExit, it would be blamed on the protocol whose handler it interrupts."""


def _terminate(*_: object) -> None:
    raise _Terminated


@contextmanager
def _kept_interruptions() -> Iterator[Callable[[], None]]:
    """Yield a function that raises any Ctrl-C or SIGTERM that Python has dropped. The end of the block does so too.

    Python drops an exception that arises in a finalizer, and a study spends a part of each run in one.
    """
    dropped: list[KeyboardInterrupt] = []

    def keep(unraisable: "sys.UnraisableHookArgs") -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            dropped.append(unraisable.exc_value)
        else:
            previous(unraisable)

    def raise_dropped() -> None:
        if dropped:
            raise dropped[0]

    previous, sys.unraisablehook = sys.unraisablehook, keep
    try:
        yield raise_dropped
    finally:
        sys.unraisablehook = previous
    raise_dropped()


class Forecast:
    """Says once how long work will take, if its pace so far shows that this is long."""

    WATCH_S, LONG_S = 20.0, 600.0

    def __init__(self, label: str, clock: Callable[[], float] = monotonic) -> None:
        self._label, self._clock = label, clock
        self._first: tuple[float, float] | None = None
        self._said = False

    def __call__(self, done: float, total: float) -> None:
        """Take the amounts done and in all. The pace counts from the first call, since a run may have been resumed."""
        from d2demu.world.units import rough_duration

        self._first = began_s, before = self._first or (self._clock(), done)
        spent_s = self._clock() - began_s
        if self._said or spent_s < self.WATCH_S or done <= before:
            return
        if (left_s := spent_s * (total - done) / (done - before)) >= self.LONG_S:
            self._said = True
            say_notes([f"{self._label}: at its pace so far, the time estimate is {rough_duration(left_s)} more."])


@contextmanager
def progress_bar(label: str, unit: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function that takes the amounts done and in all. A terminal gets a bar, and a log a `Forecast`.

    Meanwhile whatever users' code prints goes to standard error, and SIGTERM unwinds as Ctrl-C does.
    """
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(f"{{task.completed:,.0f}} {unit}"),
    )
    bar = Progress(*columns, TimeRemainingColumn(), console=screen, transient=True, disable=not screen.is_terminal)
    task, forecast = bar.add_task(label, total=None), Forecast(label)
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with bar, redirect_stdout(sys.stderr), _kept_interruptions() as raise_dropped:

            def report(done: float, total: float) -> None:
                raise_dropped()
                if bar.disable:
                    forecast(done, total)
                else:
                    bar.update(task, completed=done, total=total)

            yield report
    except _Terminated:
        sys.exit(128 + signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)
