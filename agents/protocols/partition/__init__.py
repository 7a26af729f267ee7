"""Cache partitioning: each holder keeps the files with the largest expected share of its cell's requests.

After Rim and Kang. See docs/schemes/partition.md.
"""

from d2demu.agents import Scheme
from d2demu.agents.protocols.partition import properties
from d2demu.agents.protocols.partition.device import PartitionDevice
from d2demu.agents.protocols.partition.params import PartitionParams, check
from d2demu.agents.protocols.partition.station import PartitionStation

PARTITION = Scheme(
    {**dict.fromkeys(("ue", "important_user", "helper"), (PartitionDevice,)), "base_station": (PartitionStation,)},
    PartitionParams,
    coordinated=True,
    check=check,
)

__all__ = ["PARTITION", "PartitionDevice", "PartitionParams", "PartitionStation", "properties"]
