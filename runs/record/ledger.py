"""One worker's account of requests and records."""

from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec import Struct
from msgspec.msgpack import encode
from msgspec.structs import astuple

from d2demu.agents.host import Host
from d2demu.agents.port import Clock, FetchTrace, Outcome, Playback, Term
from d2demu.runs.record.plain import plain
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.summary import SERVED, SOURCES, TALLY, round_delay
from d2demu.runs.record.tables import TableWriter
from d2demu.world import hashing
from d2demu.world.demand.library import Catalogue
from d2demu.world.ids import agent_of, pack_id
from d2demu.world.orders import Purpose

_PLACE = {name: place for place, name in enumerate(TALLY)}
_BYTES_PLACE = {served: _PLACE[f"{served}_bytes"] for served in SERVED}


class OpenRequest(Struct, gc=False):
    time_us: int
    file: int
    tag: str | None
    group: str
    role: str
    event: int
    playback: Playback | None = None
    """Set if the file is a video."""


class Ledger:
    """Counts each request once, and keeps what protocols record. Its memory does not grow with the run's length."""

    def __init__(self, clock: Clock, writer: TableWriter, catalogue: Catalogue, warm_up_us: int, every_us: int) -> None:
        self.counters: Counter[str] = Counter()
        self.tallies: dict[tuple[str, str, int], list[int]] = {}
        """The figures of `TALLY`, by group, role and interval."""
        self.delays: Counter[int] = Counter()
        self._clock = clock
        self._catalogue = catalogue
        self._warm_up_us = warm_up_us
        self._every_us = every_us
        self.open: dict[int, OpenRequest] = {}
        self._records = writer.rows["records"]
        self._requests = writer.rows.get("requests")
        self._playbacks = writer.rows.get("playbacks")
        self._changes = writer.rows.get("changes")
        self._steps = writer.rows.get("steps", [])
        self.keeps_steps = "steps" in writer.rows

    def snapshot(self) -> Snapshot:
        """Return the open requests, and the totals."""
        tallies = {(key, place): count for key, tally in self.tallies.items() for place, count in enumerate(tally)}
        requests: dict[int, dict[int, tuple[object, ...]]] = {}
        for request, opened in self.open.items():
            requests.setdefault(agent_of(request), {})[request] = astuple(opened)
        return Snapshot(by_agent=[requests], counters=[self.counters, self.delays, tallies])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        [requests], (counters, delays, tallies) = saved.by_agent, saved.counters
        self.open |= {request: OpenRequest(*opened) for own in requests.values() for request, opened in own.items()}
        self.counters.update(counters)
        self.delays.update(delays)
        for (key, place), count in tallies.items():
            self.tallies.setdefault(key, [0] * len(TALLY))[place] = count

    def record(self, host: Host, name: str, fields: Mapping[str, object]) -> None:
        if type(name) is not str:
            raise TypeError(f'a record starts with its name, as in self.record("heard", hops=2), but got {name!r}')
        if "time" in fields or "agent" in fields:
            raise ValueError(f'every record has "time" and "agent" already. Give the field of "{name}" another name.')
        body = encode({key: plain(value) for key, value in fields.items()})
        host.digest = hashing.of_bytes(name.encode() + body, host.digest)
        self._records.append((self._clock.now_us, host.id, host.count, name, body))

    def note(self, host: Host, change: str, subject: int, detail: str = "") -> None:
        if change in ("put", "evict", "trim", "role"):
            host.digest = hashing.of_bytes(f"{change} {subject} {detail}".encode(), host.digest)
        if self._changes is not None:
            self._changes.append((self._clock.now_us, host.id, host.count, change, subject, detail))

    def mark(self, term: Term) -> None:
        self.counters[f"terms/{term}"] = 1

    def step(
        self,
        host: Host,
        fetch: FetchTrace,
        step: str,
        other: int = -1,
        detail: str = "",
        listed: Iterable[int] | None = None,
    ) -> None:
        """Keep a step of a fetch, with the route or pieces listed, or with what the device believed when it took it."""
        agents = None if listed is None else list(listed)
        if step == "look":
            file = fetch.file
            agents = sorted(peer for peer, advert in host.adverts.items() if file in advert or advert.pieces(file))
        elif step == "begin" and host.port.network.friends_only:
            agents = sorted(host.port.sensors.ties(host))
        when = (self._clock.now_us, host.id, host.count)
        self._steps.append((*when, fetch.number, fetch.request, fetch.file, step, other, detail, agents))

    def count_backhaul(self, host: Host, size: int, purpose: Purpose) -> None:
        if self._clock.now_us >= self._warm_up_us:
            self.counters[f"file_bytes/backhaul/{purpose}"] += size

    def open_request(self, host: Host, file: int, tag: str | None) -> int:
        """Return the id of a new request."""
        request = pack_id(host.id, host.requests)
        host.requests += 1
        self.open[request] = OpenRequest(self._clock.now_us, file, tag, host.profile.group, host.role, host.count)
        return request

    def true_us(self) -> int:
        """Return the time in which videos play and stall, whatever a drifting clock says."""
        return self._clock.now_us

    def play(self, request: int, playback: Playback) -> None:
        """Keep how the viewing of an open request has gone so far."""
        self.open[request].playback = playback

    def open_requests(self, host: Host) -> list[int]:
        """Return the ids of an agent's requests that have not ended, oldest first."""
        return [request for request in self.open if agent_of(request) == host.id]

    def close_request(self, host: Host, request: int, outcome: Outcome) -> None:
        host.digest = hashing.of_bytes(f"{request} {outcome.served} {outcome.source}".encode(), host.digest)
        self._settle(request, self.open.pop(request), outcome.served, outcome, host.count)

    def served(self) -> list[int]:
        """Return how many requests so far have had each of the outcomes in `SERVED`."""
        counts = [sum(tally[place] for tally in self.tallies.values()) for place in range(len(SERVED))]
        counts[_PLACE["open"]] += sum(opened.time_us >= self._warm_up_us for opened in self.open.values())
        return counts

    def close(self) -> None:
        """Count the requests that are still open."""
        while self.open:
            request, opened = self.open.popitem()
            self._settle(request, opened, "open", Outcome(), None)

    def _settle(self, request: int, opened: OpenRequest, served: str, outcome: Outcome, last_event: int | None) -> None:
        size = self._catalogue.size_of(opened.file)
        done = served in SOURCES
        delay_us = self._clock.now_us - opened.time_us if done else None
        if self._requests is not None:
            received = [outcome.received.get(source, 0) if done else 0 for source in SOURCES]
            agent = agent_of(request)
            head = (request, opened.time_us, agent, opened.file, served, delay_us, outcome.source, outcome.hops)
            self._requests.append(
                (*head, size, *received, opened.group, opened.role, opened.tag, opened.event, last_event)
            )
        if opened.playback:
            self._settle_playback(request, opened, opened.playback)
        if opened.time_us < self._warm_up_us:
            return
        key = (opened.group, opened.role, (opened.time_us - self._warm_up_us) // self._every_us)
        tally = self.tallies.get(key) or self.tallies.setdefault(key, [0] * len(TALLY))
        tally[_PLACE[served]] += 1
        if delay_us is None:
            tally[_BYTES_PLACE[served]] += size
        else:
            for source, amount in outcome.received.items():
                tally[_BYTES_PLACE[source]] += amount
            tally[_PLACE["delay_us"]] += delay_us
            tally[_PLACE["hops"]] += outcome.hops
            self.delays[round_delay(delay_us)] += 1

    def _settle_playback(self, request: int, opened: OpenRequest, playback: Playback) -> None:
        """Count a viewing. A stall that its request ends in, by failing or with the run, counts up to that end."""
        startup_us, stall_us, stalls, dry_us, watched = playback
        if startup_us is not None and dry_us is not None and dry_us < self._clock.now_us:
            stall_us, stalls = stall_us + self._clock.now_us - dry_us, stalls + 1
        if self._playbacks is not None:
            pauses = (None, None, None) if startup_us is None else (startup_us, stall_us, stalls)
            self._playbacks.append((request, opened.time_us, agent_of(request), *pauses, watched))
        if opened.time_us < self._warm_up_us:
            return
        if startup_us is None:
            self.counters["streaming/not_started"] += 1
            return
        self.counters["streaming/stalls"] += stalls
        self.counters["streaming/stalled"] += stalls > 0
        for name, span_us in (("startup", startup_us), ("stall", stall_us)):
            self.counters[f"streaming/{name}_us"] += span_us
            self.counters[f"{name}_us/{round_delay(span_us)}"] += 1
