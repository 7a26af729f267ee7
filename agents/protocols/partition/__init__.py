"""Cache partitioning: each holder keeps the files with the largest expected share of its cell's requests.

After Rim and Kang. See docs/schemes/partition.md.
"""

from d2demu.agents.protocols.partition import properties as properties
from d2demu.agents.protocols.partition.device import PartitionDevice
from d2demu.agents.protocols.partition.params import PartitionParams, check
from d2demu.agents.protocols.partition.station import PartitionStation
from d2demu.agents.schemes import coordinated_scheme

PARTITION = coordinated_scheme(PartitionDevice, PartitionStation, PartitionParams, check)
