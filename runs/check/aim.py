"""Whether a replay's faults still hit what they hit when it was written.

A shrunk fault is aimed at one message in one microsecond. Any change to the protocol can move that message, even a new
name for its class, which gives it other random numbers. The replay then passes although nothing was mended.
"""

from collections.abc import Sequence

from xxhash import xxh3_64_hexdigest

from d2demu.runs.check.batch import as_data
from d2demu.runs.check.drawing import Sent, is_pinned
from d2demu.runs.check.story import describe
from d2demu.runs.check.trial import Trial, duration_us, options_of
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.schema import ReplayTable
from d2demu.world.faults import MESSAGE_FAULTS, Fault, hits
from d2demu.world.units import MICROS, to_micros

_LONGER = 4
"""How much to lengthen a replay that has no table, as those of the first release. It may end just after its fault."""


def replay_table(failing: Scenario, time_us: int, searched: Scenario, trials: int) -> ReplayTable:
    """Return what a replay keeps of a failure at `time_us`, and of the search that found it."""
    found = {"time": time_us / MICROS, "protocols": _protocols(failing), "hits": _checksums(_hit(failing, time_us))}
    found["aimed"] = _checksum(list(map(as_data, failing.faults)))
    if earlier := options_of(searched).replay:
        return earlier.model_copy(update=found)
    search = {"trials": trials, "duration": searched.duration, "faults": searched.faults}
    return ReplayTable.model_validate(found | search)


def fresh_search(scenario: Scenario, trials: int) -> tuple[str, Scenario, int] | None:
    """Return why a replay that passed proves nothing, and the scenario and trials to search. `None` if it stands."""
    options = options_of(scenario)
    if (was := options.replay) is None:
        pinned = list(filter(is_pinned, scenario.faults))
        hit = dict(zip(scenario.faults, _hit(scenario, duration_us(scenario)), strict=True)) if pinned else {}
        if not (missed := [fault for fault in pinned if not hit[fault]]):
            return None
        kept = tuple(fault for fault in scenario.faults if fault not in missed)
        longer = scenario.model_copy(update={"faults": kept, "duration": _LONGER * duration_us(scenario) / MICROS})
        return f"A fault no longer hits any message: {describe(missed[0])}.", longer, trials
    if _checksum(list(map(as_data, scenario.faults))) != was.aimed:
        return None  # The user has edited the faults, to ask another question.
    now = _checksums(_hit(scenario, to_micros(was.time)))
    if missed := [fault for fault, old, new in zip(scenario.faults, was.hits, now, strict=False) if old != new]:
        reason = f"A fault no longer hits what it hit when the replay was written: {describe(missed[0])}."
    elif _protocols(scenario) != was.protocols:
        reason = "The replay was written for protocols of other names, which draw other random numbers."
    else:
        return None
    update = {"faults": was.faults, "duration": was.duration, "check": options.model_copy(update={"replay": None})}
    return reason, scenario.model_copy(update=update), max(trials, was.trials)


def _protocols(scenario: Scenario) -> tuple[str, ...]:
    return tuple(name.rpartition(":")[2] for group in scenario.groups.values() for name in group.protocols or ())


def _checksums(hit: Sequence[Sequence[Sent]]) -> tuple[str, ...]:
    return tuple(_checksum(sorted(map(tuple, messages))) for messages in hit)


def _checksum(content: object) -> str:
    return xxh3_64_hexdigest(repr(content).encode())


def _hit(scenario: Scenario, until_us: int) -> list[list[Sent]]:
    """Return the messages that each fault covers, up to a time."""
    hit: list[list[Sent]] = [[] for _ in scenario.faults]

    def see(time_us: int, sender: int, receivers: tuple[int, ...], kind: str) -> None:
        for fault, messages in zip(scenario.faults, hit, strict=True) if time_us <= until_us else ():
            messages += [sent for to in receivers if _covers(fault, sent := Sent(time_us, sender, int(to), kind))]

    trial = Trial(scenario)
    trial.watch(see)
    trial.run()
    return hit


def _covers(fault: Fault, sent: Sent) -> bool:
    """A crash or a partition hits a state, which the messages of its agents up to its start stand for."""
    if fault.kind in MESSAGE_FAULTS:
        in_time = fault.start_us <= sent.time_us < fault.end_us and fault.message in (None, sent.kind)
    else:
        in_time = sent.time_us <= fault.start_us
    return in_time and hits(fault, sent.sender, sent.receiver)
