from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport uint64_t

cdef extern from *:
    """
    #define XXH_INLINE_ALL
    #include "arrow/vendored/xxhash/xxhash.h"
    """
    uint64_t XXH3_64bits_withSeed(const void* data, size_t size, uint64_t seed)
    void XXH_writeLE64(void* target, uint64_t value)

cdef inline uint64_t of_bytes(bytes data, uint64_t seed) noexcept:
    return XXH3_64bits_withSeed(PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data), seed)

cdef inline uint64_t of_pair(uint64_t first, uint64_t second, uint64_t seed) noexcept:
    cdef unsigned char[16] data
    XXH_writeLE64(&data[0], first)
    XXH_writeLE64(&data[8], second)
    return XXH3_64bits_withSeed(data, 16, seed)
