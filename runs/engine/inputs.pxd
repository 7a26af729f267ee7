cimport cython
from libc.stdint cimport int64_t, uint64_t

from d2demu.agents.host cimport Host
from d2demu.agents.stack cimport peers
from d2demu.agents.timers cimport Timer
from d2demu.runs.engine cimport prefetch
from d2demu.runs.engine.agenda cimport Agenda
from d2demu.runs.engine.delivery cimport Delivery
from d2demu.runs.engine.medium cimport Medium
from d2demu.world cimport hashing, ids

cdef class Inputs:
    cdef public int64_t delivered
    cdef public dict _hosts
    cdef public Agenda _agenda
    cdef public Medium _medium
    cdef public list _copies
    cdef public object _ledger
    cdef list _by_id, _ids, _events
    cdef object _port, _pending, _sensors, _kept_kinds

    @cython.locals(envelope=tuple, delivery=Delivery, receiver=Py_ssize_t)
    cpdef deliver(self, list mail)
    @cython.locals(
        envelope=tuple, deliveries=list, keys=int64_t[::1], count=Py_ssize_t, index=Py_ssize_t, place=Py_ssize_t,
        receiver=Py_ssize_t,
    )
    cdef _deliver_by_receiver(self, list mail)
    @cython.locals(delivery=Delivery, message_bits=int64_t, tag=uint64_t, now_us=uint64_t)
    cdef Delivery _unpack(self, tuple envelope)
    @cython.locals(slot=Py_ssize_t)
    cdef _deliver(self, Delivery delivery, Host host)
    @cython.locals(timer=Timer, host=Host, now_us=int64_t, is_beacon=bint)
    cpdef fire(self, list timers)
    cdef _own_us(self, Host host)
    @cython.locals(host=Host)
    cpdef request(self, agent, file, tag)
    @cython.locals(place=Py_ssize_t, a=int64_t, b=int64_t)
    cpdef _tell_links(self, list keys, event)
    @cython.locals(host=Host, now_us=uint64_t)
    cdef _tell_link(self, Py_ssize_t agent, peer, event, name, bytes label)
    @cython.locals(host=Host)
    cdef _signal(self, agent, event, about, order_id=*)
    @cython.locals(now_us=uint64_t)
    cdef _count(self, Host host, kind, other, bytes body=*, order_id=*, detail=*)
    cpdef _handle(self, Host host, event, about)
