"""Dask logs tracebacks from its own threads when a peer dies. We report that ourselves, so its logs are dropped."""

import logging
import threading

_LIBRARIES = ("distributed", "tornado", "asyncio")
_lock = threading.Lock()
_drops = 0
_before: dict[logging.Logger, tuple[list[logging.Handler], bool]] = {}


def drop() -> None:
    """Drop them until each call has had its `restore`. Importing Dask adds handlers, so call it after that too."""
    global _drops
    with _lock:
        _drops += 1
        inner = (name for name in list(logging.root.manager.loggerDict) if name.partition(".")[0] in _LIBRARIES)
        for logger in map(logging.getLogger, (*_LIBRARIES, *inner)):
            _before.setdefault(logger, (logger.handlers, logger.propagate))
            logger.handlers, logger.propagate = [logging.NullHandler()], False


def restore() -> None:
    """Undo one `drop`."""
    global _drops
    with _lock:
        _drops -= 1
        while _before and not _drops:
            logger, settings = _before.popitem()
            logger.handlers, logger.propagate = settings
