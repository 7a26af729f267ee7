"""`run --watch`: the viewer as a child of low priority. It shares nothing with the run but the folder."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from d2demu.runs.view.listening import listen, url_of
from d2demu.world.errors import InputError


@contextmanager
def watching(folder: Path, port: int | None = None) -> Iterator[str]:
    """Serve a folder while the block writes a run into it, and yield the page's address.

    If the block ends well and a person is at the terminal, the page is served on until Ctrl-C.
    """
    # The child opens the socket itself, since Windows cannot pass one on.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(folder.absolute()), *([] if port is None else [str(port)])],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        process_group=0,
    ) as child:
        try:
            assert child.stdout
            if not (url := child.stdout.readline().decode().strip()).startswith("http://"):
                raise InputError(url or "the viewer could not start. Run without --watch.")
            print(f"Watch at {url}", file=sys.stderr, flush=True)
            yield url
            if all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr)):
                print(f"The page is still at {url} until you press Ctrl-C.", file=sys.stderr, flush=True)
                with suppress(KeyboardInterrupt):
                    child.wait()
        finally:
            child.kill()


def _end_with_parent() -> None:
    os.read(0, 1)  # The parent writes nothing, so this returns when it is gone.
    os._exit(0)


def _serve(folder: str, port: str | None = None) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        listener = listen(port=None if port is None else int(port))
    except InputError as error:
        os.write(1, f"{error}\n".encode())
        return
    os.write(1, f"{url_of(listener)}\n".encode())
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    from d2demu.runs.view.server import Server
    from d2demu.runs.view.source import Source

    # Not sooner, and not lower: at 19, a run that keeps every core busy leaves the page a minute without an answer.
    if sys.platform != "win32":
        os.nice(10)
    Server(listener, Source(Path(folder), repeat=False, watched=True)).serve_forever()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
