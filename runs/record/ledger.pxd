cimport cython

from d2demu.agents.host cimport Host
from d2demu.world cimport hashing

@cython.final
cdef class Ledger:
    cdef readonly object counters, delays, keeps_steps
    cdef readonly dict tallies, open
    cdef list _records, _requests, _playbacks, _changes, _steps
    cdef object _clock, _catalogue, _warm_up_us, _every_us

    cpdef note(self, Host host, change, subject, detail=*)
    cpdef open_request(self, Host host, file, tag)
    cpdef close_request(self, Host host, request, outcome)
    @cython.locals(tally=list)
    cdef _settle(self, request, opened, served, outcome, last_event)
