cimport cython
from libc.stdint cimport int64_t

from d2demu.agents.host cimport Host

cpdef own_advert(Host host)
cpdef hear(Host host, advert, peer, now_us)
@cython.locals(silent=list)
cpdef forget_silent(Host host, int64_t now_us)
cpdef greet(Host host, peer)
cpdef forget(Host host, peer)
cdef _meet(Host host, peer)
