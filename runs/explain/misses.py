"""Why a request was not served by a device. A miss gets exactly one reason, by this rule:

1. The wait runs from the request until the device turns to its station, or fails.
2. If the device left or crashed during the wait, that is the reason.
3. Otherwise each holder that it asked gives a finding. If there is none, each holder that really was in range during
   the wait gives one. The finding that stands first in `REASONS` wins, and the earliest of equals.
4. With no finding, no holder was in range.

Where files are split, a holder has any piece of the file. One that gave all that it was asked for had too few pieces,
and so had the device itself if its own cache gave some.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Final, Literal, TypeAlias

from msgspec import Struct

from d2demu.runs.explain.facts import Request, Step
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.outline import Outline
from d2demu.runs.explain.store import Between, records_of
from d2demu.runs.explain.truth import Chance, Truth
from d2demu.runs.explain.wording import at
from d2demu.runs.record import display
from d2demu.runs.record.limits import Limits
from d2demu.world.units import MICROS, to_micros

if TYPE_CHECKING:
    import pandas as pd

Reason: TypeAlias = Literal[
    "requester_left",
    "transfer_cut",
    "setup",
    "busy_medium",
    "contact_too_short",
    "busy_holder",
    "collision",
    "lost_message",
    "relay_failed",
    "chose_station",
    "stale_advert",
    "not_yet_discovered",
    "not_a_friend",
    "selfish_holder",
    "too_few_pieces",
    "no_holder_in_range",
]
REASONS: Final[dict[Reason, str]] = {
    "requester_left": "the requester left",
    "transfer_cut": "a fault cut the transfer",
    "setup": "link set-up took too long",
    "busy_medium": "busy medium",
    "contact_too_short": "contact too short",
    "busy_holder": "busy holder",
    "collision": "collision",
    "lost_message": "lost message",
    "relay_failed": "a relay failed",
    "chose_station": "the protocol chose the station",
    "stale_advert": "stale advert",
    "not_yet_discovered": "holder not yet discovered",
    "not_a_friend": "not a friend",
    "selfish_holder": "selfish holder",
    "too_few_pieces": "too few pieces near",
    "no_holder_in_range": "no holder in range",
}
"""Each reason's wording. Those that come nearer to a hit stand first."""
MISSED: Final = ("edge", "backhaul", "failed")
FOR_MISSES: Final = Limits(kinds=("cache", "drops", "fetches", "links", "presence"))
"""What a recording must hold for its misses to be counted."""
_RANK = {reason: place for place, reason in enumerate(REASONS)}
_DROPS: Final[dict[str, tuple[Reason, str]]] = {
    "collision": ("collision", "was lost in a collision"),
    "busy": ("busy_medium", "was dropped, as the medium was too busy"),
}
_ANSWERS: Final[dict[str, tuple[Reason, str]]] = {
    "broken": ("contact_too_short", "was sending the file when the link broke"),
    "busy": ("busy_holder", "refused, because its queue was full"),
    "selfish": ("selfish_holder", "refused, because it serves nobody"),
    "unwilling": ("selfish_holder", "refused, because its protocol would not serve this request"),
    "stranger": ("not_a_friend", "refused, because it serves only its friends"),
    "unreachable": ("relay_failed", "was to relay the file, and could not get it"),
    "some": ("too_few_pieces", "was asked for what it had, but the peers together had only some of the pieces"),
    "stale": ("stale_advert", "no longer held the file when it was asked"),
}


class Finding(Struct, frozen=True):
    """Why a request missed: the reason, the holder that it concerns if any, and a sentence of evidence."""

    reason: Reason
    holder: int | None
    evidence: str


class Miss(Struct, frozen=True):
    """A request that no device served, with its reason."""

    request: int
    time: float
    agent: int
    file: int
    served: str
    reason: Reason
    holder: int | None


class Misses(Struct, frozen=True):
    """The requests that the summary counts: `hits`, `open` and the misses add up to `requests`."""

    requests: int
    hits: int
    open: int
    by_reason: dict[Reason, int]
    misses: tuple[Miss, ...]

    def _repr_html_(self) -> str:
        count, examples = len(self.misses), first_of_each(self)
        ranked = sorted(self.by_reason.items(), key=lambda entry: -entry[1])
        rows = [(REASONS[reason], f"{n:,}", f"{n / count:.1%}", examples[reason]) for reason, n in ranked if n]
        return display.paragraph(totals_text(self)) + display.table(
            ("Reason", "Misses", "Share", "Example request"), rows
        )

    def frame(self) -> "pd.DataFrame":
        """Return a row for each miss."""
        import pandas as pd

        return pd.DataFrame({name: [getattr(miss, name) for miss in self.misses] for name in Miss.__struct_fields__})


def first_of_each(misses: Misses) -> dict[Reason, int]:
    """Return the id of the first request that missed for each reason."""
    return {miss.reason: miss.request for miss in reversed(misses.misses)}


def totals_text(misses: Misses) -> str:
    """Return a sentence that counts the hits, the misses and the open requests."""
    ends = f"{misses.hits:,} served by a device, {len(misses.misses):,} missed, {misses.open:,} open"
    return f"{misses.requests:,} requests: {ends}."


@dataclass
class _Attempt:
    source: int
    start: float
    end: float
    relayed: bool
    last_asked: float = 0.0
    queued: bool = False
    split: bool = False
    answer: str = "deadline"


class Wait:
    """One request's wait for a device."""

    def __init__(self, request: Request, steps: Sequence[Step], truth: Truth, outline: Outline) -> None:
        self._request, self._truth, self._latency_us = request, truth, to_micros(outline.latency_s)
        self._only_air_delays = outline.wifi is not None and not outline.delays_by_fault
        self._outline = outline
        last = next((place for place, step in enumerate(steps) if step.step in ("station", "end")), len(steps) - 1)
        self._steps = steps = steps[: last + 1]
        self.end = steps[-1].time
        self._friends = steps[0].agents
        self._believed = {peer for step in steps if step.step == "look" for peer in step.agents or ()}
        self._own_pieces = any(step.step == "bytes" and step.other == step.agent and step.agents for step in steps)
        self._searched = any(step.step == "search" for step in steps)

    def chances(self) -> list[Chance]:
        return self._truth.chances(self._request.agent, self._request.file, self._request.time, self.end)

    def find_reason(self) -> Finding:
        """Return the reason for a miss."""
        last = self._steps[-1]
        if last.step not in ("station", "end") or last.detail == "left":
            how = "left the network" if last.step == "end" else "crashed"
            return Finding(
                "requester_left", None, f"Agent {self._request.agent} {how} before any device had served it."
            )
        attempts = list(self._attempts())
        findings = list(filter(None, map(self._asked, attempts))) or list(map(self._unasked, self.chances()))
        if self._own_pieces:
            evidence = f"Agent {self._request.agent} held some pieces, and nobody that it could ask had the others."
            findings.append(Finding("too_few_pieces", None, evidence))
        when = "then" if self.end == self._request.time else f"at any time up to {at(self.end)}"
        searched = " A search over relays brought no route." if self._searched else ""
        nobody = f"No device in range of agent {self._request.agent} held file {self._request.file} {when}.{searched}"
        return min(findings, key=lambda found: _RANK[found.reason], default=Finding("no_holder_in_range", None, nobody))

    def _attempts(self) -> Iterator[_Attempt]:
        attempts: dict[int, _Attempt] = {}
        expired = any(step.step == "deadline" for step in self._steps)
        for step in self._steps:
            attempt = attempts.get(step.other)
            if step.step == "ask" and attempt is None:
                attempts[step.other] = attempt = _Attempt(step.other, step.time, self.end, bool(step.agents))
                attempt.split = bool(step.detail)
                attempt.answer = "some" if attempt.split and not expired else attempt.answer
                attempt.last_asked = step.time
            elif attempt and step.step == "ask":
                attempt.last_asked = step.time
            elif attempt and step.step == "queued":
                attempt.queued = True
            elif attempt and step.step == "receive" and attempt.split:
                attempt.answer = "some"
            elif attempt and step.step == "give_up":
                attempt.answer, attempt.end = step.detail, step.time
                yield attempts.pop(step.other)
        yield from attempts.values()

    def _asked(self, attempt: _Attempt) -> Finding | None:
        found = self._cut(attempt) or self._held_up(attempt) or _ANSWERS.get(attempt.answer)
        reason, evidence = found or self._unanswered(attempt)
        if attempt.source not in self._believed and not self._searched:
            # A protocol guessed, and no advert is to blame. The guess counts only if it was right.
            if all(chance.holder != attempt.source for chance in self.chances()):
                return None
        elif (evicted := self._given_up(attempt, reason)) is not None:
            trimmed = evicted in self._truth.trims[self._request.file, attempt.source]
            reason, evidence = "stale_advert", f"had given {'part of ' * trimmed}the file up at {at(evicted)}"
        return Finding(reason, attempt.source, f"Agent {attempt.source} {evidence}.")

    def _cut(self, attempt: _Attempt) -> tuple[Reason, str] | None:
        """Return the finding if a fault broke the transfer, or kept it from starting, while the link held."""
        if attempt.answer == "broken":
            failed_us = to_micros(attempt.end)
        elif attempt.answer not in _ANSWERS:
            failed_us = to_micros(attempt.last_asked) + 2 * self._latency_us
        else:
            return None
        for cut in self._outline.cuts(attempt.source, self._request.agent):
            linked = self._truth.links[self._request.agent][attempt.source].holds(failed_us / MICROS)
            if linked and cut.start_us <= failed_us < cut.end_us and failed_us <= to_micros(attempt.end):
                return "transfer_cut", f"was in range and was asked, but a fault cut its transfers from {at(cut.start)}"
        return None

    def _held_up(self, attempt: _Attempt) -> tuple[Reason, str] | None:
        """Return what a shared medium did to a broken transfer, if the contact was long enough without that."""
        if attempt.answer != "broken":
            return None
        timing = self._truth.timing(attempt.source, self._request.agent, attempt.end)
        if timing and timing.sending_s >= timing.needed_s:
            return "busy_medium", f"sent too slowly to finish before the link broke: it {timing.rate_text()}"
        if timing and timing.setup_s and (not timing.sending_s or timing.setup_s + timing.sending_s >= timing.needed_s):
            return "setup", f"had not sent the file when the link broke: the transfer {timing.setup_text()}"
        return None

    def _given_up(self, attempt: _Attempt, reason: Reason) -> float | None:
        """Return when the holder gave the file up, if that is why the attempt failed."""
        held = self._truth.held[self._request.file][attempt.source]
        if attempt.answer == "stale":
            # It may have the file again by the time that its refusal arrives.
            times = (*held[1::2], *self._truth.trims[self._request.file, attempt.source])
            return max((time for time in times if time <= attempt.end), default=None)
        # With no file to give, it would have refused had every message come.
        unanswered = attempt.answer not in _ANSWERS and reason != "stale_advert"
        if unanswered and not (attempt.relayed or attempt.queued or any(held.touching(attempt.start, attempt.end))):
            return held.since(attempt.start)
        return None

    def _unanswered(self, attempt: _Attempt) -> tuple[Reason, str]:
        link = self._truth.links[self._request.agent][attempt.source]
        if not link.holds(attempt.start):
            gone = link.since(attempt.start)
            return "stale_advert", "was not in range" + ("" if gone is None else f": its link had gone at {at(gone)}")
        answer_due = (to_micros(attempt.start) + 2 * self._latency_us) / MICROS
        if (down := link.until(attempt.start)) <= (attempt.end if attempt.queued else min(answer_due, attempt.end)):
            return "contact_too_short", f"was asked, but the link broke at {at(down)}, before the first byte"
        if attempt.answer != "silent" and attempt.queued:
            if attempt.relayed:
                return "relay_failed", "was to relay the file, and had not sent it when the wait ended"
            return "busy_holder", "had the request in its queue when the wait ended"
        if attempt.end < answer_due:
            return "not_yet_discovered", "was found too late to answer before the wait ended"
        for pause in self._outline.pauses(attempt.source):
            if pause.start < answer_due and to_micros(attempt.end) <= pause.end_us:
                return "lost_message", f"was in range and was asked, but a fault had paused it at {at(pause.start)}"
        lost = self._truth.lost_signals(self._request.agent, attempt.source, attempt.start, attempt.end)
        if lost and lost[-1][1] in _DROPS:
            reason, how = _DROPS[lost[-1][1]]
            return reason, f"was in range and was asked, but the message sent at {at(lost[-1][0])} {how}"
        if self._only_air_delays and not lost:
            return "busy_medium", "was in range and was asked, but the medium was too busy for a timely answer"
        return "lost_message", "was in range and was asked, but the question or its answer was lost, or came too late"

    def _unasked(self, chance: Chance) -> Finding:
        agent, file, holder = self._request.agent, self._request.file, chance.holder
        # An advert sent any later would not have come in time.
        last_advert = min(chance.end, (to_micros(self.end) - self._latency_us) / MICROS)
        reason: Reason
        if self._truth.selfish(holder, max(chance.start, self._request.time)):
            reason, evidence = "selfish_holder", "it advertises nothing and serves nobody"
        elif self._friends is not None and holder not in self._friends:
            reason, evidence = "not_a_friend", "files pass only between friends"
        elif holder in self._believed and self._own_pieces:
            reason, evidence = "too_few_pieces", "it was not asked: it may have had only pieces that were here already"
        elif holder in self._believed:
            reason, evidence = "chose_station", "the protocol, or fetching.holders, chose not to ask it"
        elif (lost := self._truth.lost_advert(holder, agent, file, chance.start, last_advert)) is not None:
            reason, how = _DROPS.get(lost[1], ("lost_message", "was lost"))
            evidence = f"the advert that it sent at {at(lost[0])} {how}"
        elif chance.link_end <= self.end:
            reason, evidence = "contact_too_short", f"the link broke at {at(chance.link_end)}, before an advert came"
        else:
            reason, evidence = "not_yet_discovered", "no advert of the file had come from it yet"
        return Finding(
            reason, holder, f"Agent {holder} was in range with the file from {at(chance.start)}, but {evidence}."
        )


def count_misses(log: Log) -> Misses:
    """Return the reason for each miss after the warm-up. Each table is read once."""
    counted = Between(log.outline.warm_up_s)
    served: Counter[str] = Counter()
    missed: dict[int, Request] = {}
    for part in log.store.scan("requests", time=counted):
        for request in records_of(Request, part):
            served[request.served] += 1
            if request.served in MISSED:
                missed[request.id] = request
    steps: defaultdict[int | None, list[Step]] = defaultdict(list)
    for part in log.store.scan("steps", request=list(missed), time=counted):
        for step in records_of(Step, part):
            steps[step.request].append(step)
    truth, misses = Truth(log), []
    for request in sorted(missed.values(), key=lambda request: (request.time, request.id)):
        found = Wait(request, steps.pop(request.id), truth, log.outline).find_reason()
        misses.append(
            Miss(request.id, request.time, request.agent, request.file, request.served, found.reason, found.holder)
        )
    counts = Counter(miss.reason for miss in misses)
    hits = served.total() - served["open"] - len(misses)
    return Misses(served.total(), hits, served["open"], {reason: counts[reason] for reason in REASONS}, tuple(misses))
