"""A Dask cluster that exists already, as runs, studies and checks use it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from d2demu.world.errors import InputError


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Give a `distributed.Client` of the scheduler at this address."""
    if not address.strip():
        raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}. Check that it runs there.") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        yield client
