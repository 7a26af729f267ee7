cimport cython
from libc.stdint cimport int64_t

@cython.final
cdef class Timer:
    cdef public object host, method
    cdef public tuple args
    cdef public int64_t period_us, cause, due_us
    cdef public bint cancelled
