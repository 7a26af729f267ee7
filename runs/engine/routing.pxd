cimport cython
from libc.stdint cimport int64_t

from d2demu.runs.engine.agenda cimport Agenda

@cython.final
cdef class Router:
    cdef public int64_t brokered
    cdef Agenda _agenda
    cdef int[::1] _owner
    cdef int _worker, _workers, _direct
    cdef bint _alone
    cdef object _latency_us
    cdef dict _unsent

    @cython.locals(receiver=Py_ssize_t)
    cdef post(self, time_us, tuple envelope)
    @cython.locals(shares=dict, share=list, receiver=Py_ssize_t)
    cdef _divide(self, time_us, tuple envelope)
    cdef _frame_for(self, worker, time_us)
    @cython.locals(agenda=Agenda)
    cpdef accept(self, frame)
