"""The stack under every protocol: discovery, attachment, fetching, serving and relaying."""

from d2demu.agents.events import Role
from d2demu.agents.port import Network
from d2demu.agents.protocol import Protocol
from d2demu.agents.stack.attachment import Attaching, Registering
from d2demu.agents.stack.battery import BatteryWatch
from d2demu.agents.stack.discovery import BeaconDiscovery, LinkDiscovery
from d2demu.agents.stack.fetching import Fetching
from d2demu.agents.stack.relaying import PrunedRelaying, Relaying
from d2demu.agents.stack.serving import Serving
from d2demu.agents.stack.station import StationServing


def stack_for(role: Role, network: Network, *, drains: bool) -> list[type[Protocol]]:
    """Return the protocols that an agent of this role runs before the scenario's own."""
    if role == "base_station":
        return [Registering, StationServing]
    pruned = network.search == "pruned" and network.max_hops > 2  # With two hops, no search is passed on.
    wanted: dict[type[Protocol], bool] = {
        BeaconDiscovery: network.discovery == "beacons",
        LinkDiscovery: network.discovery == "link",
        Attaching: bool(network.stations),
        Fetching: True,
        Serving: True,
        PrunedRelaying if pruned else Relaying: network.max_hops > 1,
        BatteryWatch: drains,
    }
    return [protocol for protocol, needed in wanted.items() if needed]
