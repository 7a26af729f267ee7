from libc.stdint cimport int64_t

cdef inline int64_t pack_id(int64_t first, int64_t second) noexcept:
    return first << 32 | second

cdef inline (int64_t, int64_t) unpack_id(int64_t packed) noexcept:
    return packed >> 32, packed & 0xFFFFFFFFLL

cdef inline int64_t agent_of(int64_t packed) noexcept:
    return packed >> 32
