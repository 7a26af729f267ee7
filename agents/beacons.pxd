cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Beacons:
    cdef public list _peers, _adverts, _times_us
    cdef public Py_ssize_t _next
    cdef public int64_t _silence_us, _all_heard_until_us

    @cython.locals(place=Py_ssize_t, count=Py_ssize_t)
    cdef bint hear(self, peer, advert, now_us) except -1
    @cython.locals(found=list, oldest_us=int64_t, heard_us=int64_t, place=Py_ssize_t)
    cdef list silent(self, int64_t now_us)
    @cython.locals(place=Py_ssize_t)
    cdef forget(self, peer)
