"""Making a failure small: fewer faults, narrower faults, then a shorter run.

A change is kept only if the same property still fails. At the end, removing any one fault makes that failure go.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from random import Random
from typing import TypeVar

from d2demu.runs.check.batch import Branch, reacting_trial
from d2demu.runs.check.drawing import BACKGROUND, Sent, is_pinned
from d2demu.runs.check.observing import Observer
from d2demu.runs.check.schedule import Schedule
from d2demu.runs.check.trial import Trial, Verdict, duration_us, options_of, vary
from d2demu.runs.scenario import Scenario
from d2demu.world.faults import MESSAGE_FAULTS, Fault, hits
from d2demu.world.streams import derive
from d2demu.world.units import MICROS, to_micros

T = TypeVar("T")
_PINS = 16
"""How many of the messages that a fault hits are each tried alone."""
_SIDE_MEMBERS = 32
_FEW, _RETRIES = 4, 200
"""A failure that keeps more than a few faults is looked for again, in so many trials."""


def shrink(scenario: Scenario, verdict: Verdict, written: Sequence[Fault], style: int = 0) -> tuple[Scenario, Verdict]:
    """Return a smaller scenario that fails in the same way, and how it fails.

    `written` are the faults that the user chose. Those are narrowed, but never exchanged for others. `style` is that
    of the trial that failed, if it reacted.
    """
    shrinker = _Shrinker(scenario, verdict)
    if written:
        shrinker.remove()
    else:
        shrinker.reduce()
        shrinker.search_again(style)
    for place in range(len(shrinker.scenario.faults)):
        shrinker.narrow(place)
    shrinker.remove()
    if not written:
        shrinker.exchange()
        shrinker.sort()
    shrinker.shorten()
    return shrinker.scenario, shrinker.verdict


def needed_faults(scenario: Scenario, verdict: Verdict, style: int = 0) -> Sequence[Fault]:
    """Return faults of a failing scenario that still make it fail, and of which none can be left out."""
    shrinker = _Shrinker(scenario, verdict)
    shrinker.reduce()
    shrinker.search_again(style)
    return shrinker.scenario.faults


def remove_faults(scenario: Scenario, adopt: Callable[[Scenario], bool]) -> None:
    """Offer `adopt` ever fewer faults: without runs of them, the latest first, and then without single ones."""
    faults = list(scenario.faults)
    size = max(1, len(faults) // 2)
    while size:
        before = len(faults)
        for start in reversed(range(0, before, size)):
            if adopt(vary(scenario, fewer := [*faults[:start], *faults[start + size :]])):
                faults = fewer
        size = 1 if size == 1 and len(faults) < before else size // 2


class _Shrinker:
    def __init__(self, scenario: Scenario, verdict: Verdict) -> None:
        self.scenario = scenario
        self.verdict = verdict
        self._latency_us = to_micros(scenario.radio.latency)

    def _adopt(self, scenario: Scenario) -> bool:
        verdict = Trial(scenario).run()
        if verdict is None or not self.verdict.matches(verdict):
            return False
        self.scenario, self.verdict = scenario, verdict
        return True

    def reduce(self) -> None:
        """Remove faults, join those that differ only in their times, and lose a late message instead."""
        self._join(0)
        self.remove()
        if self._join(duration_us(self.scenario)):
            self.remove()
        for place, fault in enumerate(self.scenario.faults if "drop" in options_of(self.scenario).faults else ()):
            if fault.kind == "delay" and is_pinned(fault):
                self._replace(place, _changed(fault, kind="drop", by=None))

    def search_again(self, style: int) -> None:
        """Look for the same failure in trials that may draw no more faults than it has, half of them in its style.

        Where a protocol draws its timeouts, removing an early fault moves all that follows. So faults that have no part
        in the failure may stay, and only another trial does without them.
        """
        if not style or len(self.scenario.faults) <= _FEW:
            return
        calm = vary(self.scenario, ())
        first = Trial(calm)
        first.run((plain := Observer(first.engine, duration_us(calm) // 2)).follow)
        for number in range(_RETRIES):
            random, schedule = Random(derive(calm.seed, "again", number)), Schedule(calm, len(self.scenario.faults))
            branch = Branch(calm.seed, [], style=random.getrandbits(62) + 1 if number % 2 else style)
            trial, observer, faults = reacting_trial(first.engine.resolved, schedule, branch, random, plain)
            if self.verdict.matches(trial.run(observer.follow)):
                other = _Shrinker(self.scenario, self.verdict)
                if other._adopt(vary(calm, faults)):
                    other.reduce()
                if len(other.scenario.faults) < len(self.scenario.faults):
                    self.scenario, self.verdict, style = other.scenario, other.verdict, branch.style
                if len(self.scenario.faults) <= _FEW:
                    return

    def _replace(self, place: int, fault: Fault) -> bool:
        faults = self.scenario.faults
        return fault != faults[place] and self._adopt(
            vary(self.scenario, [*faults[:place], fault, *faults[place + 1 :]])
        )

    def _join(self, gap_us: int) -> bool:
        """Let a fault last until the end of the next that is like it and near enough. Return whether any did."""
        before = len(self.scenario.faults)
        for later in reversed(range(before)):
            faults = list(self.scenario.faults)
            second = faults.pop(later)
            for place in reversed(range(later)):
                # One instant in which nothing gets out is like the start of an isolation.
                if (
                    first := faults[place]
                ).kind == "partition" and first.start_us + 1 == first.end_us == second.start_us:
                    first = _changed(first, one_way=second.one_way)
                if _changed(first, start=second.start, end=second.end) == second:
                    if first.start_us <= second.start_us <= first.end_us + gap_us:
                        faults[place] = _changed(first, end=max(first, second, key=lambda fault: fault.end_us).end)
                        self._adopt(vary(self.scenario, faults))
                    break
        return len(self.scenario.faults) < before

    def remove(self) -> None:
        remove_faults(self.scenario, self._adopt)

    def narrow(self, place: int) -> None:
        adopt = partial(self._replace, place)
        if self.scenario.faults[place].kind in MESSAGE_FAULTS:
            any(map(adopt, self._message_forms(self.scenario.faults[place])))
        while any(map(adopt, self._smaller_forms(self.scenario.faults[place]))):
            pass

    def exchange(self) -> None:
        """Prefer the plainest fault there is, one lost message, if one of the first few breaks the same property."""
        scenario, faults = self.scenario, self.scenario.faults
        if not faults or (len(faults) == 1 and is_pinned(faults[0])) or "drop" not in options_of(scenario).faults:
            return
        half = Fault(kind="drop", end=duration_us(scenario) / 2 / MICROS)
        sent = [sent for sent in _struck(vary(scenario, ()), half) if sent.kind not in BACKGROUND]
        any(self._adopt(vary(scenario, [one.pinned("drop", None)])) for one in sent[:_PINS])

    def sort(self) -> None:
        """List the faults in the order in which they begin."""
        faults = tuple(sorted(self.scenario.faults, key=lambda fault: fault.start_us))
        if faults != self.scenario.faults:
            self._adopt(vary(self.scenario, faults))

    def _message_forms(self, fault: Fault) -> Iterator[Fault]:
        """Yield the fault on one message, then on one link or kind of message, with the tightest window first."""
        if is_pinned(fault):
            return
        struck = _struck(self.scenario, fault)
        for sent in struck if len(struck) <= _PINS else [*struck[: _PINS // 2], *struck[-_PINS // 2 :]]:
            yield sent.pinned(fault.kind, fault.by)
        for a, b, kind in list(dict.fromkeys(sent[1:] for sent in struck))[:_PINS]:
            yield _changed(fault, link=(a, b), one_way=True, agents=None, message=kind)
        for a, b in list(dict.fromkeys(tuple(sorted(sent[1:3])) for sent in struck))[:_PINS]:
            yield _changed(fault, link=fault.link or (a, b), agents=None)
        for kind in dict.fromkeys(sent.kind for sent in struck):
            yield _changed(fault, message=kind)

    def _smaller_forms(self, fault: Fault) -> Iterator[Fault]:
        """Yield the fault with fewer agents, half the window, or half the delay. No step goes below a latency."""
        step_us, agents = self._latency_us, fault.agents or ()
        if len(agents) > 1:
            yield from (
                _changed(fault, agents=half) for half in (agents[: len(agents) // 2], agents[len(agents) // 2 :])
            )
        if 2 < len(agents) <= _SIDE_MEMBERS:
            yield from (_changed(fault, agents=rest) for rest in _without_one(agents))
        end_us = min(fault.end_us, duration_us(self.scenario))
        if (half_us := (end_us - fault.start_us) // 2 // step_us * step_us) > 0:
            yield _changed(fault, end=(fault.start_us + half_us) / MICROS)
            yield _changed(fault, start=(end_us - half_us) / MICROS)
        if (by_us := to_micros(fault.by or 0) // 2 // step_us * step_us) > 0:
            yield _changed(fault, by=by_us / MICROS)

    def shorten(self) -> None:
        """End the run just after an `always` breaks. For `eventually`, keep a quiet time of half the duration.

        With less, the replay could fail only because the protocol had no time to recover.
        """
        scenario, full_us = self.scenario, duration_us(self.scenario)
        if self.verdict.mode == "always":
            end_us = self.verdict.time_us + 1
        else:
            ends_us = (fault.end_us + to_micros(fault.by or 0) for fault in scenario.faults)
            end_us = max(ends_us, default=full_us) + full_us // 2
        end_us += -end_us % self._latency_us
        if end_us >= full_us:
            return
        results = scenario.results.model_copy(update={"warm_up": 0.0})
        shorter = scenario.model_copy(update={"duration": end_us / MICROS, "results": results})
        fewer = (vary(shorter, rest) for rest in _without_one(shorter.faults))
        if not any(self.verdict.matches(Trial(smaller).run()) for smaller in fewer):
            self._adopt(shorter)


def _struck(scenario: Scenario, fault: Fault) -> list[Sent]:
    """Return the messages of a scenario that a fault covers."""
    struck: list[Sent] = []
    start_us, end_us = fault.start_us, fault.end_us

    def see(time_us: int, sender: int, receivers: tuple[int, ...], kind: str) -> None:
        if start_us <= time_us < end_us and fault.message in (None, kind):
            struck.extend(Sent(time_us, sender, to, kind) for to in receivers if hits(fault, sender, to))

    trial = Trial(scenario)
    trial.watch(see)
    trial.run()
    return sorted(set(struck))


def _changed(fault: Fault, **changes: object) -> Fault:
    return fault.model_copy(update=changes)


def _without_one(members: Sequence[T]) -> Iterator[tuple[T, ...]]:
    return ((*members[:place], *members[place + 1 :]) for place in range(len(members)))
