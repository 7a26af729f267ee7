"""The built-in protocols, by the names that a scenario uses. Each is imported when it is first named."""

BUILT_IN: dict[str, str] = {
    "ccsb": "d2demu.agents.protocols.ccsb:CCSB",
    "complement": "d2demu.agents.protocols.complement:COMPLEMENT",
    "dgpa": "d2demu.agents.protocols.dgpa:DGPA",
    "fifo": "d2demu.agents.protocols.plain:FIFO",
    "lfu": "d2demu.agents.protocols.plain:LFU",
    "lru": "d2demu.agents.protocols.plain:LRU",
    "partition": "d2demu.agents.protocols.partition:PARTITION",
    "popular": "d2demu.agents.protocols.plain:POPULAR",
    "popular_shared": "d2demu.agents.protocols.complement:POPULAR_SHARED",
    "preload": "d2demu.agents.protocols.preload:PRELOAD",
    "random": "d2demu.agents.protocols.plain:RANDOM",
    "shapley": "d2demu.agents.protocols.shapley:SHAPLEY",
    "ufc": "d2demu.agents.protocols.ufc:UFC",
}
