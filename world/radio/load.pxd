cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class MessageLoad:
    cdef readonly int64_t next_us
    cdef readonly dict changes
    cdef readonly object by_device
    cdef object _sums

    @cython.locals(rises=dict, falls=dict)
    cpdef add(self, now_us, uses)
    cpdef advance(self, int64_t now_us)
