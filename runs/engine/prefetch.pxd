from cpython.list cimport PyList_GET_ITEM, PyList_GET_SIZE
from cpython.object cimport PyObject
from cpython.tuple cimport PyTuple_CheckExact, PyTuple_GET_ITEM, PyTuple_GET_SIZE

from d2demu.agents.host cimport Host
from d2demu.world cimport ids

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address)

cdef inline int visit(PyObject* attribute, void* unused) except -1:
    prefetch(attribute)
    return 0

# Each pass reads only what the pass before has asked for, so the waits of all receivers overlap.
cdef inline void agents(list by_id, receivers) except *:
    cdef PyObject* found[16]
    cdef Py_ssize_t place, agent, count = 0
    if not PyTuple_CheckExact(receivers):
        return
    for place in range(min(16, PyTuple_GET_SIZE(receivers))):
        prefetch(PyTuple_GET_ITEM(receivers, place))
    for place in range(min(16, PyTuple_GET_SIZE(receivers))):
        agent = <object>PyTuple_GET_ITEM(receivers, place)
        if 0 <= agent < PyList_GET_SIZE(by_id) and PyList_GET_ITEM(by_id, agent) != <PyObject*>None:
            found[count] = PyList_GET_ITEM(by_id, agent)
            prefetch(<char*>found[count] + 32)
            count += 1
    for place in range(count):
        found[place] = <PyObject*>(<Host>found[place]).slots
        prefetch(found[place])
        prefetch(<char*>found[place] + 64)
    for place in range(count):
        if PyTuple_GET_SIZE(<object>found[place]):
            found[place] = PyTuple_GET_ITEM(<object>found[place], PyTuple_GET_SIZE(<object>found[place]) - 1)
            prefetch(<char*>found[place] - 32)
            prefetch(found[place])
    for place in range(count):
        found[place].ob_type.tp_traverse(found[place], visit, NULL)

cdef inline void link_ends(list by_id, list keys, Py_ssize_t place) except *:
    cdef Py_ssize_t ahead, agent
    for ahead in range(2, min(5, PyList_GET_SIZE(keys) - place), 2):
        for agent in (ids.agent_of(keys[place + ahead]), ids.unpack_id(keys[place + ahead])[1]):
            if agent >= PyList_GET_SIZE(by_id) or PyList_GET_ITEM(by_id, agent) == <PyObject*>None:
                continue
            if ahead == 4:
                prefetch(<char*>PyList_GET_ITEM(by_id, agent))
                prefetch(<char*>PyList_GET_ITEM(by_id, agent) + 64)
                prefetch(<char*>PyList_GET_ITEM(by_id, agent) + 128)
            else:
                prefetch(<PyObject*>(<Host>PyList_GET_ITEM(by_id, agent)).adverts)
