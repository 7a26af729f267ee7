from libc.stdint cimport uint64_t

from d2demu.world cimport hashing

cpdef tuple lose_copies(uint64_t message_id, receivers, uint64_t key, uint64_t greatest_lost)
