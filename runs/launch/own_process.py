"""Settings for a process that is d2demu's own, such as the command or a worker. A user's script never gets them."""

import atexit
import gc
import os

_THRESHOLDS = (1_000_000, 3, 3)
"""The imports make about 300,000 objects and each agent about 30, and looking for garbage among them finds none. The
older generations follow soon after the youngest, so that a study still frees its finished runs."""


def tune_process() -> None:
    """Make this process start, run and exit faster. Call it before NumPy is imported."""
    # Arrays here are small or sparse, and idle BLAS threads spin against the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(*_THRESHOLDS)
    atexit.register(gc.freeze)  # The last collection then has nothing to look at.
