"""Readers of the files that researchers have: contacts, movement, social graphs, requests and street maps."""

from d2demu.world.traces.formats import (
    read_contacts,
    read_map,
    read_metadata,
    read_movement,
    read_requests,
    read_social,
)
from d2demu.world.traces.inspection import inspect_file
from d2demu.world.traces.options import TraceFile
from d2demu.world.traces.records import Contacts, Graph, Metadata, RequestLog, StreetMap, Tracks

__all__ = [
    "Contacts",
    "Graph",
    "Metadata",
    "RequestLog",
    "StreetMap",
    "TraceFile",
    "Tracks",
    "inspect_file",
    "read_contacts",
    "read_map",
    "read_metadata",
    "read_movement",
    "read_requests",
    "read_social",
]
