"""Dask logs tracebacks from its own threads when a peer dies. We report that ourselves, so its logs are dropped."""

import logging
import threading

_LOGGERS = [logging.getLogger(name) for name in ("distributed", "tornado", "tornado.application", "asyncio")]
_lock = threading.Lock()
_before: list[list[tuple[list[logging.Handler], bool]]] = []


def drop() -> None:
    """Drop them until each call has had its `restore`. Importing Dask adds handlers, so call it after that too."""
    with _lock:
        _before.append([(logger.handlers, logger.propagate) for logger in _LOGGERS])
        for logger in _LOGGERS:
            logger.handlers, logger.propagate = [logging.NullHandler()], False


def restore() -> None:
    """Undo one `drop`."""
    with _lock:
        for logger, before in zip(_LOGGERS, _before.pop(), strict=True):
            logger.handlers, logger.propagate = before
