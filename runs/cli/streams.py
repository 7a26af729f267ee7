"""Standard streams that are closed, full, or read by nobody."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO, cast

from d2demu.runs.errors import RunError


class _Output:
    """Standard output, whose failures say that they are its own."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._failing():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._failing():
            self._stream.flush()

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # What is still buffered would fail again when Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if isinstance(error, BrokenPipeError):  # A reader such as `head` has all that it wants.
                sys.exit(1)
            raise RunError(
                f"cannot write to standard output, which is closed or full: {error.strerror}. "
                "Files that the command wrote are kept."
            ) from None


@contextmanager
def checked_streams() -> Iterator[None]:
    """Raise `RunError` if what the block prints cannot be written. Remarks to a closed standard error are dropped."""
    # Python has `None` for a closed stream. `print` then drops the answer, or mixes remarks into it.
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w", encoding="utf-8")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8")
    with redirect_stdout(cast(TextIO, _Output(sys.stdout))) as output:
        try:
            yield
        finally:
            output.flush()
