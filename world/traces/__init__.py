"""Readers of the files that researchers have: contacts, movement, social graphs, requests, street maps and places."""

from d2demu.world.traces.formats import read_contacts as read_contacts
from d2demu.world.traces.formats import read_map as read_map
from d2demu.world.traces.formats import read_metadata as read_metadata
from d2demu.world.traces.formats import read_movement as read_movement
from d2demu.world.traces.formats import read_places as read_places
from d2demu.world.traces.formats import read_requests as read_requests
from d2demu.world.traces.formats import read_social as read_social
from d2demu.world.traces.inspection import inspect_file as inspect_file
from d2demu.world.traces.options import TraceFile as TraceFile
from d2demu.world.traces.records import Contacts as Contacts
from d2demu.world.traces.records import Graph as Graph
from d2demu.world.traces.records import Metadata as Metadata
from d2demu.world.traces.records import Places as Places
from d2demu.world.traces.records import RequestLog as RequestLog
from d2demu.world.traces.records import StreetMap as StreetMap
from d2demu.world.traces.records import Tracks as Tracks
