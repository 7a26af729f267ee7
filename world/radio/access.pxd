cimport cython
from libc.stdint cimport int64_t, uint64_t

from d2demu.world cimport hashing, ids

@cython.final
cdef class _Frames:
    cdef readonly int64_t number, on_air_us, hold_us
    cdef readonly double drowning

@cython.final
cdef class Access:
    cdef uint64_t _key
    cdef int64_t _latency_us, _sensed_us
    cdef _Frames _transfer
    cdef tuple _free_us
    cdef dict _last_us
    cdef list _uses
    cdef object _sensing, _flows, _load, _rate_bps, _beacon_us, _sensed

    @cython.locals(
        message_id=int64_t, broadcast=bint, several=bint, frames=_Frames, free_us=dict, threats=list, hazards=list,
        lost=set, start_us=int64_t, end_us=int64_t, used_us=int64_t, span_us=int64_t, draw=double, least_draw=double,
        of_transfers=double, of_messages=double, attempts=double, tries=double, slots=double, slot_us=double,
    )
    cpdef send(self, int64_t now_us, tuple transmission)
    cdef double _draw(self, int64_t message_id, int64_t source) noexcept
    @cython.locals(last_us=dict)
    cdef int64_t _gap_us(self, int64_t now_us, sender, kind, bint broadcast) except -1
    @cython.locals(transfer=_Frames, threats=list, attempts=double, on_air=double, later=double, under_way=double)
    cdef tuple _transfers_near(self, sender, _Frames frames)
    cdef double _hazard(self, tuple threat, sender, receiver, _Frames frames) except -1
    @cython.locals(threat=tuple, least=double, lost=set)
    cdef set _overlapped(self, int64_t message_id, receivers, _Frames frames, list threats)
    @cython.locals(own=int64_t, most=int64_t, load=int64_t)
    cdef bint _may_collide(self, int64_t now_us, sender, receivers, double draw) except -1
