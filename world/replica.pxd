cimport cython
from libc.stdint cimport int64_t

from d2demu.world cimport ids

@cython.final
cdef class Changes:
    cdef public bint moved
    cdef public list crashed, left, joined, downs, ups, handovers, ended, started, marked

cdef class World:
    cdef public object geography, air, shared_air, is_station, transfers, _dormant
    cdef public bint every_tick
    cdef public list present, neighbours, station_of
    cdef public dict covered, active
    cdef list _ids
    cdef dict _away
    cdef object _cells, _presence
    cdef tuple _next_presence

    cpdef next_us(self)
    cpdef bint linked(self, a, b)
    @cython.locals(changes=Changes, unsure=set)
    cpdef Changes advance(self, now_us, orders)
    cpdef _follow_schedules(self, now_us, set unsure, Changes changes)
    cpdef _mark(self, agent, reason, applies, set unsure)
    cpdef _update_topology(self, links, set unsure, Changes changes)
    cdef _leave(self, agent, list downs)
    cpdef _join(self, agent, list ups)
    @cython.locals(neighbours=list, agents=list, first=int64_t, second=int64_t, near_a=dict, near_b=dict)
    cpdef _cut(self, list keys, list downs)
    @cython.locals(neighbours=list, present=list, agents=list, first=int64_t, second=int64_t, near_a=dict, near_b=dict)
    cpdef _connect(self, list keys, list ups)
    cpdef _update_cells(self, Changes changes, moved)
    cpdef bint _carries(self, sender, receiver)
    cpdef _update_transfers(self, now_us, orders, Changes changes)
