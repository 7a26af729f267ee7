"""Settings for a process that is d2demu's own, such as the command or a worker. A user's script never gets them.

The imports make about 300,000 objects and each agent about 30. Looking for garbage among them finds none, and at
Python's own threshold of 700 new objects it took a fifth of a start.
"""

import atexit
import gc
import inspect
import os


def tune_process() -> None:
    """Make this process start, run and exit faster. Call it before NumPy is imported."""
    # Arrays here are small or sparse, and idle BLAS threads spin against the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # The last collection then has nothing to look at.
    # Mesa's import calls `inspect.stack`, which searches all modules for each frame of these. That took 0.15 s.
    frozen = ("runpy", "importlib._bootstrap", "importlib._bootstrap_external")
    inspect.modulesbyfile.update({f"<frozen {name}>": name for name in frozen})


def expect_one_run() -> None:
    """Collect garbage still less often. A process that makes many runs must not, since each ends as garbage."""
    gc.set_threshold(1_000_000)
