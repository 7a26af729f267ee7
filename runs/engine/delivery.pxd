cimport cython
from libc.stdint cimport uint64_t

@cython.final
@cython.no_gc
cdef class Delivery:
    cdef uint64_t stamp
    cdef bytes body
    cdef object message, sender, table, message_id, copy
    cdef list copies, handlers
    cdef bint is_advert
