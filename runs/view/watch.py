"""`run --watch`: the viewer as a child of low priority. It shares nothing with the run but the folder."""

import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from d2demu.runs.view.listening import listen, url_of


@contextmanager
def watching(folder: Path, port: int | None = None) -> Iterator[str]:
    """Serve a folder while the block writes a run into it, and yield the page's address.

    If the block ends well and a person is at the terminal, the page is served on until Ctrl-C.
    """
    with listen(port=port) as listener:
        url, descriptor = url_of(listener), listener.fileno()
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder.absolute()), str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[descriptor],
            process_group=0,
        )
    with child:
        try:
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
    os.kill(os.getpid(), signal.SIGKILL)


def _serve(folder: str, descriptor: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()

    from d2demu.runs.view.server import Server
    from d2demu.runs.view.source import Source

    # Not sooner, and not lower: at 19, a run that keeps every core busy leaves the page a minute without an answer.
    os.nice(10)
    Server(socket.socket(fileno=int(descriptor)), Source(Path(folder), repeat=False)).serve_forever()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
