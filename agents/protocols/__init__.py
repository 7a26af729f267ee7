"""The built-in protocols, by the names that a scenario uses. Each is imported when it is first named."""

BUILT_IN: dict[str, str] = {
    "arc": "d2demu.agents.protocols.plain:ARC",
    "ccsb": "d2demu.agents.protocols.ccsb:CCSB",
    "complement": "d2demu.agents.protocols.complement:COMPLEMENT",
    "dgpa": "d2demu.agents.protocols.dgpa:DGPA",
    "fifo": "d2demu.agents.protocols.plain:FIFO",
    "gdsf": "d2demu.agents.protocols.plain:GDSF",
    "geographic": "d2demu.agents.protocols.geographic:Geographic",
    "lfu": "d2demu.agents.protocols.plain:LFU",
    "lru": "d2demu.agents.protocols.plain:LRU",
    "partition": "d2demu.agents.protocols.partition:PARTITION",
    "popular": "d2demu.agents.protocols.plain:POPULAR",
    "popular_shared": "d2demu.agents.protocols.complement:POPULAR_SHARED",
    "preload": "d2demu.agents.protocols.preload:PRELOAD",
    "random": "d2demu.agents.protocols.plain:RANDOM",
    "s3fifo": "d2demu.agents.protocols.plain:S3FIFO",
    "shapley": "d2demu.agents.protocols.shapley:SHAPLEY",
    "sieve": "d2demu.agents.protocols.plain:SIEVE",
    "ufc": "d2demu.agents.protocols.ufc:UFC",
}
