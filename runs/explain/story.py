"""The story of one request, from the advert that it relied on to the last byte."""

import math
from collections.abc import Iterator, Sequence

from msgspec import Struct

from d2demu.agents.store import pieces_text
from d2demu.runs.explain.facts import CACHE_CHANGES, Change, Copy, Request, Sent, Step, Transfer
from d2demu.runs.explain.log import Log
from d2demu.runs.explain.misses import MISSED, REASONS, Finding, Wait
from d2demu.runs.explain.outline import Outline
from d2demu.runs.explain.pieces import Delivery, Viewing, deliveries, viewing_of
from d2demu.runs.explain.store import Between, ids_of
from d2demu.runs.explain.truth import ADVERTS, Truth
from d2demu.runs.explain.wording import SOURCES, agents_text, at, change_text, fate_text, giving_up_text
from d2demu.runs.record import display
from d2demu.world.units import to_micros

_SIGNALS = "d2demu.agents.stack.signals:"
_PIECE_GET = "d2demu.agents.stack.signals.pieces:Get"
_REFUSALS = {
    "stale": "it no longer holds the file",
    "busy": "its queue is full",
    "selfish": "it serves nobody",
    "stranger": "it serves only friends",
    "unwilling": "its protocol will not serve this request",
    "unreachable": "it could not get the file to relay",
}


class Line(Struct, frozen=True):
    """One step of a story, as a sentence."""

    time: float
    agent: int
    event: int
    text: str
    message: int | None = None


class Story(Struct, frozen=True):
    """One request from start to end: a sentence that sums it up, a line for each step, and the messages behind them."""

    request: Request
    summary: str
    miss: Finding | None
    """The reason, if no device served it."""
    believed: tuple[int, ...]
    """The peers whose adverts listed the file when it was asked for."""
    in_range: tuple[int, ...]
    """The devices that really were in range with the file, at some time during the wait for one."""
    lines: tuple[Line, ...]
    messages: tuple[Sent, ...]
    copies: tuple[Copy, ...]
    """The fates of those messages that had one receiver, and the adverts' arrivals."""
    transfers: tuple[Transfer, ...]
    pieces: tuple[Delivery, ...] = ()
    """Which pieces came from whom, if files are split."""
    viewing: Viewing | None = None
    """How it played, if it is a video."""

    def _repr_html_(self) -> str:
        steps = display.table(("Time (s)", "Step"), [(f"{line.time:.3f}", line.text) for line in self.lines])
        miss = display.paragraph(f"Miss: {REASONS[self.miss.reason]}. {self.miss.evidence}") if self.miss else ""
        return display.paragraph(f"Request {self.request.id}. {self.summary}") + steps + miss


def tell_story(log: Log, request_id: int) -> Story:
    request = log.request(request_id)
    steps = log.store.rows(Step, "steps", agent=request.agent, request=request_id, time=Between(request.time))
    end = steps[-1].time if steps[-1].step == "end" else math.inf
    window, truth = Between(request.time, end), Truth(log, request)
    wait = Wait(request, steps, truth, log.outline)
    sources = sorted({step.other for step in steps if step.step in ("ask", "station")})
    adverts = _adverts_relied_on(log, steps)
    parts = {int(step.detail) for step in steps if step.step in ("ask", "station") and step.detail}
    numbers = sorted({steps[0].fetch, *parts})
    exchanged = _exchange(log, steps[0], numbers, sources, window)
    copies = log.copies([message for message in exchanged if message.to is not None])
    transfers = log.store.rows(Transfer, "transfers", receiver=request.agent, fetch=numbers, time=window)
    viewing = viewing_of(log, request, steps, transfers)
    first = [chance.holder for chance in truth.chances(request.agent, request.file, request.time, request.time)]
    lines = [
        *(_advert_line(advert, copy, request) for advert, copy in adverts),
        *_cache_lines(log, request, [*sources, *([request.agent] * (request.served == "self"))], end),
        *_step_lines(request, steps, first, exchanged, copies, log.outline),
        *(_answer_line(m, copies, log.outline) for m in exchanged if m.sender != request.agent),
        *_medium_lines(steps, transfers, truth),
        *_fault_lines(steps, sources, end, log.outline),
        *_crash_lines(log, request, steps),
        *_stall_lines(steps, viewing),
    ]
    return Story(
        request=request,
        summary=_summary(request, steps) + _viewing_text(viewing),
        miss=wait.find_reason() if request.served in MISSED else None,
        believed=tuple(next((step.agents or () for step in steps if step.step == "look"), ())),
        in_range=tuple(dict.fromkeys(chance.holder for chance in wait.chances())),
        lines=tuple(sorted(lines, key=lambda line: (line.time, line.agent == request.agent, line.agent, line.event))),
        messages=(*(advert for advert, _ in adverts), *exchanged),
        copies=(*(copy for _, copy in adverts), *copies),
        transfers=tuple(transfers),
        pieces=deliveries(steps),
        viewing=viewing,
    )


def _summary(request: Request, steps: Sequence[Step]) -> str:
    head = f"Agent {request.agent} asked for file {request.file} at {at(request.time)}"
    if request.delay is None:
        return f"{head}, and {'was still waiting when the run ended' if request.served == 'open' else 'never got it'}."
    if any(step.step == "stop" for step in steps):
        return f"{head}, and stopped watching it {at(request.delay)} later."
    if len(givers := sorted({delivery.source for delivery in deliveries(steps)})) > 1:
        return f"{head}, and had it {at(request.delay)} later, in pieces from {agents_text(givers)}."
    if request.served == "self":
        return f"{head}, and {f'found it in its own cache after {at(request.delay)}' if request.delay else 'held it'}."
    hops = f", over {request.hops} hops" if request.hops > 1 else ""
    return (
        f"{head}, and had it {at(request.delay)} later from {SOURCES[request.served]} (agent {request.source}{hops})."
    )


def _viewing_text(viewing: Viewing | None) -> str:
    if viewing is None or viewing.startup is None:
        return ""
    count, total_s = len(viewing.stalls), sum(stall.end - stall.start for stall in viewing.stalls)
    stalls = f"stalled {'once' if count == 1 else f'{count} times'}, for {at(total_s)}" if count else "never stalled"
    return f" It started to play after {at(viewing.startup)}, and {stalls}."


def _stall_lines(steps: Sequence[Step], viewing: Viewing | None) -> Iterator[Line]:
    for stall in viewing.stalls if viewing else ():
        what = "" if stall.piece is None else f", waiting for piece {stall.piece}"
        yield _remark(steps, stall.start, f"The video stalls for {at(stall.end - stall.start)}{what}. {stall.cause}")


def _fault_lines(steps: Sequence[Step], sources: Sequence[int], end: float, outline: Outline) -> Iterator[Line]:
    """Yield the pauses and cuts that held during a fetch. Other faults show in its messages, links and crashes."""
    agent, start = steps[0].agent, steps[0].time
    struck = [(fault, f"pauses agent {other}") for other in (agent, *sources) for fault in outline.pauses(other)]
    struck += [(f, f"cuts the transfers of agent {other}") for other in sources for f in outline.cuts(other, agent)]
    for fault, what in struck:
        if fault.start <= end and to_micros(start) < fault.end_us:
            until = "on" if fault.end is None else f"to {at(fault.end)}"
            yield _remark(steps, max(fault.start, start), f"A fault {what} from {at(fault.start)} {until}.")


def _remark(steps: Sequence[Step], time: float, text: str) -> Line:
    """Return a line that is no step of the fetch, and so belongs to the input of the last step before it."""
    latest = [step for step in steps if step.time <= time][-1]
    return Line(time, latest.agent, latest.event, text)


def _adverts_relied_on(log: Log, steps: Sequence[Step]) -> list[tuple[Sent, Copy]]:
    """Return the last advert that had come from each believed holder when the device chose to ask it."""
    found: dict[int, tuple[Sent, Copy]] = {}
    look = steps[0]
    for ask in steps:
        look = ask if ask.step == "look" else look
        if (look.step, ask.step, look.event) == ("look", "ask", ask.event) and ask.other in (look.agents or ()):
            until, events = Between(high=ask.time), Between(1, ask.event)
            copies = log.store.rows(
                Copy, "copies", receiver=ask.agent, id=ids_of(ask.other), settled=until, event=events
            )
            ids = log.store.select("sends", id=[copy.id for copy in copies], path=ADVERTS, time=until)["id"]
            adverts = set(ids.to_pylist())
            last = max((copy for copy in copies if copy.id in adverts), key=lambda copy: copy.event)
            found.setdefault(last.id, (log.messages(id=last.id, time=until)[0], last))
    return list(found.values())


def _exchange(log: Log, begin: Step, numbers: Sequence[int], sources: Sequence[int], window: Between) -> list[Sent]:
    """Return the questions of one fetch, and the answers that its sources sent."""
    questions = [_SIGNALS + name for name in ("Get", "Search", "PrunedSearch")]
    found = log.messages(id=ids_of(begin.agent), time=window, path=[*questions, _PIECE_GET])
    answers = [_SIGNALS + name for name in ("Wait", "Refuse", "Found")]
    for source in sources:
        found += log.messages(id=ids_of(source), time=window, to=begin.agent, path=answers)
    # A search that this device only passed on has another's fetch number, and a path that starts there.
    own = (m for m in found if not isinstance(path := m.fields.get("path"), list) or path[0] == begin.agent)
    return sorted((m for m in own if m.fields["fetch"] in numbers), key=lambda m: (m.time, m.id))


def _advert_line(advert: Sent, copy: Copy, request: Request) -> Line:
    text = f"Agent {request.agent} hears agent {advert.sender} advertise file {request.file}."
    return Line(copy.settled or advert.time, request.agent, copy.event, text, advert.id)


def _cache_lines(log: Log, request: Request, agents: Sequence[int], end: float) -> Iterator[Line]:
    """Yield how each source last came by the file before the request, and what it did with it from then on."""
    changes = log.store.rows(
        Change, "changes", agent=agents, subject=request.file, change=CACHE_CHANGES, time=Between(high=end)
    )
    for agent in agents:
        if agent == request.agent or log.outline.group_of(agent).role != "base_station":
            own = [change for change in changes if change.agent == agent]
            puts = [place for place, change in enumerate(own) if change.change == "put" and change.time <= request.time]
            for change in own[max(puts, default=0) :]:
                yield Line(change.time, agent, change.event, f"Agent {agent} {change_text(change)}.")


def _step_lines(
    request: Request,
    steps: Sequence[Step],
    in_range: Sequence[int],
    exchanged: Sequence[Sent],
    copies: Sequence[Copy],
    outline: Outline,
) -> Iterator[Line]:
    questions = iter(message for message in exchanged if message.sender == request.agent)
    believed: list[int] | None = None
    asked: set[tuple[int, str]] = set()
    previous, received, split = steps[0], 0, bool(deliveries(steps))
    for step in steps:
        question = next(questions) if step.step in ("ask", "station", "search") else None
        if step.step == "bytes":
            received += int(step.detail)
        if step.step == "look":
            if step.agents == believed:
                continue
            truth = f" Really in range with it: {agents_text(in_range)}." if believed is None else ""
            believed, text = (
                step.agents,
                f"Peers that it believes to hold the file: {agents_text(step.agents or ())}.{truth}",
            )
        elif step.step == "wait" == previous.step:
            continue
        else:
            again = (step.other, step.detail) in asked  # Where files are split, the detail tells the parts apart.
            if step.step in ("ask", "station"):
                asked.add((step.other, step.detail))
            pieces = question.fields.get("pieces") if question else None
            text = _step_text(
                step, request, received, pieces if isinstance(pieces, list) else None, again=again, split=split
            )
            previous = step
        if step.step == "receive" and outline.wifi and outline.wifi.setup_s:
            text = f"A transfer from agent {step.other} begins."
        if text:
            fate = fate_text(question, copies, outline) if question else ""
            yield Line(step.time, step.agent, step.event, text + fate, question.id if question else None)


def _step_text(
    step: Step, request: Request, received: int, pieces: list[int] | None, *, again: bool, split: bool
) -> str:
    rest = f" for the last {request.size - received:,} bytes" if received else ""
    rest = f" for {pieces_text(pieces)}" if pieces else rest
    route = f", to be relayed from {agents_text(step.agents)}" if step.agents else ""
    match step.step:
        case "begin":
            return f"The user of agent {step.agent} asks for file {step.file}, of {request.size:,} bytes."
        case "ask" | "station":
            whom = "station" if step.step == "station" else "agent"
            return f"It asks {whom} {step.other}{' again' * again}{rest}{route}."
        case "search":
            return "It searches for a holder over relays."
        case "wait":
            return "It waits for a holder to come by."
        case "deadline":
            return "Its deadline passes."
        case "receive":
            return f"The first byte comes from agent {step.other}."
        case "bytes" if step.agents is not None:
            giver = "Its own cache" if step.other == step.agent else f"Agent {step.other}"
            whole = pieces_text(step.agents) if step.agents else "no whole piece"
            return f"{giver} gives {int(step.detail):,} bytes: {whole}."
        case "play":
            return "The video starts to play."
        case "stop":
            return "The user stops watching."
        case "bytes" if received < request.size:
            return f"The transfer from agent {step.other} breaks off, with {received:,} of {request.size:,} bytes here."
        case "give_up":
            return f"It gives up on agent {step.other}: {giving_up_text(step)}."
        case "end" if step.detail in SOURCES and (split or received < request.size):
            return f"It counts as served by {SOURCES[step.detail]}, the farthest source of its bytes."
        case "end" if step.detail == "self":
            return "The file is in its own cache."
        case "end" if step.detail in SOURCES:
            return f"The last byte comes from agent {step.other}: served by {SOURCES[step.detail]}."
        case "end":
            return "It leaves the network, and the request fails." if step.detail == "left" else "The request fails."
    return ""


def _answer_line(answer: Sent, copies: Sequence[Copy], outline: Outline) -> Line:
    if answer.kind == "Refuse":
        text = f"refuses: {_REFUSALS.get(str(answer.fields['reason']), answer.fields['reason'])}"
    elif answer.kind == "Found":
        text = f"answers with the route {answer.fields['path']}"
    else:
        text = "answers that the file is coming, but not yet"
    text = f"Agent {answer.sender} {text}.{fate_text(answer, copies, outline)}"
    return Line(answer.time, answer.sender, answer.cause, text, answer.id)


def _medium_lines(steps: Sequence[Step], transfers: Sequence[Transfer], truth: Truth) -> Iterator[Line]:
    """Yield how a shared medium held up each transfer."""
    for transfer in transfers:
        timing = truth.timing(transfer.sender, transfer.receiver, transfer.end)
        if timing and (timing.setup_s or timing.slowed):
            texts = [timing.setup_text()] * bool(timing.setup_s) + ([timing.rate_text()] if timing.slowed else [])
            yield _remark(
                steps, transfer.time, f"The transfer from agent {transfer.sender} {', and then '.join(texts)}."
            )


def _crash_lines(log: Log, request: Request, steps: Sequence[Step]) -> Iterator[Line]:
    if steps[-1].step != "end" and request.last_event is not None:
        crash = log.input(request.agent, request.last_event)
        yield Line(crash.time, crash.agent, crash.event, "It crashes, and the request fails.")
