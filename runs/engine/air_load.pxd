cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class AirLoad:
    cdef public object airtime_us, longest
    cdef object _world, _step_us, _charged_to
    cdef bint _unshared
    cdef int64_t _step_bytes
    cdef double[3] _latency_bytes

    @cython.locals(steps=int64_t)
    cdef message(self, int64_t sender, int channel, int64_t size, int64_t total, kind, now_us)
