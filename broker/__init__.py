"""How bytes travel: the wire format, the ZeroMQ broker, a worker's link to it, and round agreement.

Only the engine's contract is exported here, so that a run in one process never loads ZeroMQ.
"""

from d2demu.broker.shard import NEVER, Frame, Shard

__all__ = ["NEVER", "Frame", "Shard"]
