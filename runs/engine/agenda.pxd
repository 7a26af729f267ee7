cimport cython
from libc.stdint cimport int64_t

from d2demu.agents.timers cimport Timer

@cython.final
cdef class Agenda:
    cdef public object now_us
    cdef public int64_t end_us, limit_us
    cdef public list times
    cdef public dict mail, timers, orders

    cpdef wake(self, time_us)
    @cython.locals(times=list)
    cpdef step(self)
    @cython.locals(bucket=list)
    cpdef post(self, time_us, tuple envelope)
    @cython.locals(bucket=list)
    cpdef arm(self, Timer timer, due_us)
