cimport cython
from libc.stdint cimport int64_t

from d2demu.runs.engine.agenda cimport Agenda
from d2demu.runs.engine.inputs cimport Inputs
from d2demu.runs.engine.medium cimport Medium

@cython.final
cdef class Loop:
    cdef public int64_t world_due_us, requests_due_us, warm_up_due_us, air_due_us
    cdef Agenda _agenda
    cdef Inputs _inputs
    cdef Medium _medium
    cdef object _duties, _hear, _requests, _repeating, _most_repeats, _passes, _repeats, _repeating_us

    @cython.locals(agenda=Agenda, deadline=double)
    cpdef run(self, double wall_s)
    @cython.locals(agenda=Agenda, before_us=int64_t, now_us=int64_t, mail=list, timers=list)
    cpdef instant(self)
