"""`d2demu view`."""

import signal
import sys
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2demu.broker.printable import printable
from d2demu.runs.cli.options import RunFolderArgument, Trust, option
from d2demu.runs.cli.terminal import progress_bar, say, say_notes, size_text
from d2demu.runs.record.names import REPLAY
from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.runs.view.source import Source


def command(
    folder: RunFolderArgument,
    port: Annotated[
        int | None, option("N", "Default: 8765, or any free port if that is taken.", min=0, max=65535)
    ] = None,
    host: Annotated[str, option("ADDRESS", "Where to listen. Whoever reaches it can read the run.")] = "127.0.0.1",
    names: Annotated[
        list[str] | None, option("NAME", "Answer to this host name too. Repeatable.", "--allow-host")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="If DIR holds no run yet, wait for one.")] = False,
    trust: Trust = False,
    report: Annotated[Path | None, option("FILE.html", "Write one self-contained file, and end.", "--export")] = None,
) -> None:
    """Show a run in a browser: its map, each agent's state, and the cause of any message."""
    from d2demu.runs.view.listening import listen, url_of

    if report is not None:
        if wait:
            raise InputError("--export writes what DIR holds now, so it cannot --wait. Leave one of them out.")
        _export(folder, report, trust=trust)
        return

    from d2demu.runs.view.server import Server

    screen = sys.stdout
    with listen(host, port) as listener, closing(_open(folder, trust=trust, wait=wait)) as source:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt), redirect_stdout(sys.stderr):
            print(url_of(listener), file=screen, flush=True)
            _remark(source)
            say("Open that address in a browser. Ctrl-C ends the viewer.")
            Server(listener, source, [host, *(names or ())]).serve_forever()


def _open(folder: Path, *, trust: bool, wait: bool) -> "Source":
    from d2demu.runs.explain.opening import open_run
    from d2demu.runs.view.source import Source

    if wait and not folder.is_file() and not (folder / REPLAY).exists():
        return Source(folder, trust=trust)
    with progress_bar("Running the scenario", "s") as progress:
        result = open_run(folder, trust=trust, progress=progress)
    source = Source(result, trust=trust)
    if (sight := source.look()).broken:
        raise InputError(sight.problem)
    return source


def _remark(source: "Source") -> None:
    sight = source.look()
    if sight.problem:
        say(f"note: {printable(sight.problem)}")
    elif source.progress is not None:
        say("note: the folder does not hold everything, so the run is being repeated to record it.")
    if sight.scene and sight.scene.error and (sight.scene.status != "live" or source.seems_killed):
        say(f"note: this run is incomplete: {printable(sight.scene.error.splitlines()[0])}")


def _export(folder: Path, report: Path, *, trust: bool) -> None:
    from d2demu.runs.view.export import claim, export

    claim(report)
    with closing(_open(folder, trust=trust, wait=False)) as source:
        with progress_bar("Repeating the run to record it", "s") as progress:
            source.settle(progress)
        _remark(source)
        say_notes(export(source, report))
    print(f"Wrote {report}, {size_text(report.stat().st_size)}.")
