from cpython.list cimport PyList_GET_ITEM, PyList_GET_SIZE
from cpython.object cimport PyObject
from cpython.tuple cimport PyTuple_CheckExact, PyTuple_GET_ITEM, PyTuple_GET_SIZE
from libc.stdint cimport int64_t

from d2demu.agents.beacons cimport Beacons
from d2demu.agents.host cimport Host
from d2demu.runs.engine.delivery cimport Delivery
from d2demu.world cimport ids

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address)
    PyObject** items "PySequence_Fast_ITEMS"(PyObject* sequence)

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

# Pointers are followed one step for every four copies, so that each step finds the one before it done.
cdef inline void copies(list by_id, list deliveries, int64_t[::1] keys, Py_ssize_t index) except *:
    cdef Py_ssize_t step, agent, place
    cdef PyObject* host
    cdef PyObject* delivery
    cdef PyObject* beacons
    if index + 16 >= keys.shape[0]:
        return
    for step in range(4):
        agent, place = ids.unpack_id((&keys[0])[index + 16 - 4 * step])
        if not 0 <= agent < PyList_GET_SIZE(by_id) or PyList_GET_ITEM(by_id, agent) == <PyObject*>None:
            continue
        host = PyList_GET_ITEM(by_id, agent)
        if step == 0:
            prefetch(items(<PyObject*>deliveries) + place)
            prefetch(<char*>host)
            prefetch(<char*>host + 64)
            continue
        delivery, beacons = PyList_GET_ITEM(deliveries, place), <PyObject*>(<Host>host).beacons
        if step == 1:
            prefetch(<char*>delivery)
            prefetch(<char*>delivery + 64)
            prefetch(beacons)
        elif step == 2:
            prefetch(<PyObject*>(<Delivery>delivery).body)
            prefetch(<PyObject*>(<Delivery>delivery).message)
            prefetch(<PyObject*>(<Delivery>delivery).sender)
        if step == 2 and beacons != <PyObject*>None:
            prefetch(<PyObject*>(<Beacons>beacons)._peers)
            prefetch(<PyObject*>(<Beacons>beacons)._adverts)
            prefetch(<PyObject*>(<Beacons>beacons)._times_us)
        elif step == 3 and beacons != <PyObject*>None:
            prefetch(items(<PyObject*>(<Beacons>beacons)._peers))
            prefetch(items(<PyObject*>(<Beacons>beacons)._adverts))
            prefetch(items(<PyObject*>(<Beacons>beacons)._times_us))
