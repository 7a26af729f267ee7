"""A request log mapped onto a run: its users onto agents, and its times onto the clock.

Nothing here knows the duration, so a shorter run makes a prefix of a longer one's requests.
"""

from collections import Counter

import numpy as np

from d2demu.world.demand.library import Library, RequestFile
from d2demu.world.demand.requests import Replay, Requests
from d2demu.world.errors import InputError
from d2demu.world.site import Site
from d2demu.world.streams import Ints, stream
from d2demu.world.traces import RequestLog, read_requests
from d2demu.world.units import MICROS, NEVER, to_micros


def logged_requests(library: Library, site: Site, requesters: Ints) -> Requests:
    """Return the requests of `library.requests`, made by the agents `requesters`."""
    source = library.requests
    if source is None:
        raise InputError('there is no request log to replay. Name one, as in library.requests = "ratings.csv".')
    if not len(requesters):
        raise InputError(f"no agent can make the requests of {source.file}. Add a group of devices.")
    log = read_requests(source)
    agent, users_note = _agents(source, log, site, np.sort(np.asarray(requesters, dtype=np.int64)))
    time_us, span_us, times_note = _times(source, log, site)
    made = (agent >= 0) & (time_us >= 0)
    if not made.any():
        raise InputError(f"no request of {source.file} is left. {users_note} {times_note} Change the mapping.")
    replay = Replay(time_us[made], agent[made], log.file[made], len(log.file_labels))
    replay.span_s = max(span_us, int(time_us[made][-1]) + 1) / MICROS
    replay.notes = (*log.notes, users_note, times_note)
    if source.own_sizes and log.size_bytes is not None:
        replay.notes += ("File sizes are the log's own; own_sizes = false takes library.file_size instead.",)
    return replay


def _agents(source: RequestFile, log: RequestLog, site: Site, requesters: Ints) -> tuple[Ints, str]:
    """Return the agent of each row, -1 for none, and the note that says how they were found."""
    mode = source.map_users
    if log.user is None and mode in ("label", "deal"):
        raise InputError(f'map_users = "{mode}" needs users, but {source.file} has none. Name their column.')
    if log.user is None or mode == "random":
        agent = stream(site.seed, "logged requests").choice(requesters, len(log.file))
        return agent, f'Each request goes to one of {len(requesters):,} agents at random (map_users = "random").'
    labels = [site.labels[agent] if site.labels else None for agent in requesters.tolist()]
    if mode == "label" and not any(labels):
        labels = [str(agent) for agent in requesters.tolist()]
    bearers = Counter(labels)
    users = len(log.user_labels)
    known = sum(user in bearers for user in log.user_labels)
    if mode == "deal" or (mode == "auto" and known < users):
        note = f'The {users:,} users are dealt in turn to {len(requesters):,} agents (map_users = "deal").'
        if mode == "auto" and known:
            note += f" Only {known:,} of them have the name of an agent."
        return requesters[log.user % len(requesters)], note
    if shared := [user for user in log.user_labels if bearers[user] > 1]:
        raise InputError(f'several agents are named "{shared[0]}", a user of {source.file}. Set map_users = "deal".')
    agent_of = dict(zip(labels, requesters.tolist(), strict=True))
    agent = np.array([agent_of.get(user, -1) for user in log.user_labels], dtype=np.int64)[log.user]
    note = 'Each user is the agent of the same name (map_users = "label").'
    if known < users:
        note += f" Left out, for want of such an agent: {np.count_nonzero(agent < 0):,} of {len(agent):,} requests."
    return agent, note


def _times(source: RequestFile, log: RequestLog, site: Site) -> tuple[Ints, int, str]:
    """Return the time of each row, the span that they were mapped onto, and the note that says how."""
    trace, mode = site.contacts, source.map_times
    length_s = float(log.time_s[-1] - log.time_s[0])
    if source.span is not None:
        return _stretched(log, source.span)
    if trace is None and mode in ("trace", "stretch"):
        raise InputError(f'map_times = "{mode}" needs a contact trace. Without one, give a span, such as "1h".')
    if max(length_s, abs(log.time_s[0] - trace.origin_s) if trace else 0) * MICROS >= NEVER // 4:
        raise InputError(f"the times of {source.file} are more than the clock can count. Check their unit.")
    if trace is None or mode == "own":
        note = f'The log keeps its own pace, over {length_s:,.0f} s from time 0 (map_times = "own").'
        return np.rint((log.time_s - log.time_s[0]) * MICROS).astype(np.int64), 0, note
    time_us = np.rint((log.time_s - trace.origin_s) * MICROS).astype(np.int64)
    span_us = to_micros(trace.span_s)
    early, late = np.count_nonzero(time_us < 0), np.count_nonzero(time_us > span_us)
    if mode == "stretch" or (mode == "auto" and (early or late)):
        return _stretched(log, trace.span_s)
    # A run ends just before its duration, and a row at the trace's last instant belongs to it.
    time_us[time_us == span_us] -= 1
    note = 'The log is on the clock of the contact trace (map_times = "trace").'
    if early or late:
        note += f" Requests before the trace, which are left out: {early:,}. Requests after it: {late:,}."
    return time_us, span_us, note


def _stretched(log: RequestLog, span_s: float) -> tuple[Ints, int, str]:
    since_s = log.time_s - log.time_s[0]
    span_us = to_micros(span_s)
    time_us = np.rint(since_s / (since_s[-1] or 1) * span_us).astype(np.int64)
    note = f'The log\'s {since_s[-1]:,.0f} s are scaled onto {span_s:,.10g} s (map_times = "stretch").'
    return np.minimum(time_us, max(span_us - 1, 0)), span_us, note
