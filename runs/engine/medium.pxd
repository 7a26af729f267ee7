cimport cython
from libc.stdint cimport int64_t, uint64_t

from d2demu.agents.host cimport Host
from d2demu.runs.engine.agenda cimport Agenda
from d2demu.runs.engine.air_load cimport AirLoad
from d2demu.runs.engine.routing cimport Router
from d2demu.world cimport hashing, ids

@cython.final
cdef class _Known:
    cdef object kind, name, tag, decode
    cdef uint64_t tag_bits
    cdef long long[::1] traffic

@cython.final
cdef class Medium:
    cdef public int64_t sent, in_flight
    cdef public object dropped, observer
    cdef public AirLoad load
    cdef public list uses
    cdef bint _shared, _certain
    cdef int64_t _latency_us
    cdef Agenda _agenda
    cdef Router _router
    cdef list _neighbours, _sends, _copies, _orders
    cdef dict _kinds
    cdef long long[::1] _sending
    cdef Py_ssize_t _figures, _header_bytes
    cdef object _world, _meters, _kept_agents, _kept_kinds

    cpdef send(self, Host host, to, message)
    @cython.locals(sender=Py_ssize_t, neighbours=dict)
    cpdef broadcast(self, Host host, message)
    cpdef drop(self, message_id, copy, receiver, reason)
    @cython.locals(
        known=_Known, body=bytes, sender=int64_t, size=int64_t, place=Py_ssize_t, message_id=int64_t, due_us=int64_t
    )
    cdef int64_t _transmit(self, Host host, message, int channel, tuple receivers, int64_t to) except -1
    @cython.locals(marked=bint, earlier_uses=Py_ssize_t)
    cdef _ask_air(self, message_id, int channel, receivers, size, bint broadcast, tag, body, message)
