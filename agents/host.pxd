cimport cython
from libc.stdint cimport int64_t, uint64_t

from d2demu.agents.beacons cimport Beacons
from d2demu.agents.timers cimport Timer

cdef class Host:
    # What every delivery reads comes first, so that it shares a cache line or two with the object's header.
    cdef public int64_t count
    cdef public uint64_t digest
    cdef public bint running
    cdef public dict table
    cdef public tuple slots
    cdef public object port
    cdef public Beacons beacons
    cdef public dict adverts
    cdef public int64_t sent
    cdef public object id, own_advert, roster
    cdef public bytes advert_body
    cdef public Timer beacon
    cdef public object _peers, profile, role, selfish, requests, restarts, store, writer, receipts, station, parked
    cdef public object fetching, serving, failed_event, _durable, _chose_privacy

    @cython.locals(timer=Timer)
    cpdef Timer after(self, protocol, seconds, method, tuple args)
    @cython.locals(slot=Py_ssize_t)
    cpdef handle(self, event, about)
    cpdef peers_changed(self, change, peer)
    cpdef emit(self, event, about)
    @cython.locals(slot=Py_ssize_t)
    cpdef settle(self)
