from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import TypeAdapter

from d2demu.world.movement.base import AnyMobility, AnyPlacement, AnyPresence
from d2demu.world.site import Crowd, Site

PLACEMENT, MOBILITY, PRESENCE = TypeAdapter(AnyPlacement), TypeAdapter(AnyMobility), TypeAdapter(AnyPresence)


def crowd(count, seed=1, area=(1000.0, 1000.0), first=0, **site):
    return Crowd(Site(seed, area, {"phones": range(first, first + count)}, **site), "phones")


def place(table, count, **site):
    return PLACEMENT.validate_python(table).place(crowd(count, **site))


def start(table, count, placement="uniform", **site):
    return MOBILITY.validate_python(table).start(crowd(count, **site), place(placement, count, **site))


def paths(table, count, times, **options):
    """Return positions by time, agent and axis."""
    motion = start(table, count, **options)
    return np.array([motion.positions(time_s) for time_s in times])


def changes(table, count, **site):
    return PRESENCE.validate_python(table).changes(crowd(count, **site))


@pytest.fixture(scope="session")
def make():
    """Builds parts from the tables that a scenario would hold."""
    return SimpleNamespace(crowd=crowd, place=place, start=start, paths=paths, changes=changes, mobility=MOBILITY)
