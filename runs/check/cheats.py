"""Catching a protocol that cheats, or that cannot repeat a run.

A trial is run again with one thing changed that no honest protocol can notice. Only a different digest, or a
different answer from a property, counts. So a memo of a pure function, or a stopwatch, raises no alarm.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from d2demu.runs.check.probing import Conditions, Probe, probe
from d2demu.runs.check.shrinking import remove_faults
from d2demu.runs.check.story import seconds
from d2demu.runs.check.transcript import Line, clip
from d2demu.runs.check.trial import Verdict, duration_us
from d2demu.runs.scenario import Scenario

Prober: TypeAlias = Callable[[Scenario, Conditions], Probe]
MODE = "repeatable"
_VARIANTS = range(1, 5)
_SHARDS = 7
UNREPEATABLE = (
    "The same trial went two ways. Look for os.urandom, uuid, id(), a generator with no seed, a file, "
    "or state in a closure or a default argument. Draw from self.random, and keep state on self."
)
_ADVICE = {
    "unrepeatable": UNREPEATABLE,
    "global_random": "The protocol draws from the global generator of random or numpy.random. Use self.random.",
    "wall_clock": "The protocol reads the wall clock. Use self.now.",
    "shared_state": "Agents share state through a class or a module. Create it on self in start(), and tell others "
    "by message. What must outlive a crash goes in self.durable.",
    "set_order": "The protocol depends on the order of a set, or on hash(). Iterate over sorted(...).",
}


class _Experiment(NamedTuple):
    blames: str
    change: str
    conditions: Conditions
    prober: Prober = probe


def audit(scenario: Scenario, agents: int, elsewhere: Sequence[Prober] = ()) -> tuple[Verdict | None, int]:
    """Return the first cheat that shows in a trial, and the time up to which it was compared.

    `elsewhere` probe in other processes, each with a hash seed of its own.
    """
    if scenario.outside:  # Nothing here can change another program's clock or generators.
        return None, duration_us(scenario)
    control = probe(scenario, Conditions())
    fixed = Conditions(control.horizon_us)
    if control.error:
        # Agents stop at different places within the instant of an exception. The trials will report it.
        control = probe(scenario, fixed)
    for experiment in _experiments(control, fixed, agents, elsewhere):
        other = experiment.prober(scenario, experiment.conditions)
        if _outcome(other) != _outcome(control):
            return _verdict(scenario, control, fixed, experiment), control.horizon_us
    return None, control.horizon_us


def _outcome(run: Probe) -> object:
    return run.digest, bool(run.error), run.answers


def narrow(scenario: Scenario, cheat: Verdict, agents: int, elsewhere: Sequence[Prober]) -> tuple[Scenario, Verdict]:
    """Remove the faults that a cheat does not need."""

    def adopt(fewer: Scenario) -> bool:
        nonlocal scenario, cheat
        if not ((found := audit(fewer, agents, elsewhere)[0]) and cheat.matches(found)):
            return False
        scenario, cheat = fewer, found
        return True

    remove_faults(scenario, adopt)
    return scenario, cheat


def _experiments(control: Probe, fixed: Conditions, agents: int, elsewhere: Sequence[Prober]) -> Iterator[_Experiment]:
    but = partial(replace, fixed)
    yield _Experiment("unrepeatable", "run again", fixed)
    for variant in _VARIANTS if control.drew else ():
        yield _Experiment("global_random", "with the global generators seeded differently", but(generator=variant))
    for variant in _VARIANTS if control.read_clock else ():
        yield _Experiment("wall_clock", "with the wall clock set differently", but(clock=variant))
    # A protocol that seeds the global generator itself shows only here, where agents no longer share it.
    blames = "global_random" if control.drew and not control.changed else "shared_state"
    apart = but(shards=min(agents, _SHARDS))
    yield _Experiment(blames, "with agents kept apart, as on several workers", apart)
    if control.changed:
        yield _Experiment("shared_state", "after an earlier run in the same process", but(second_run=True))
    yield _Experiment("set_order", "with its sets filled in another order", but(reorder_sets=True))
    for prober in elsewhere:
        yield _Experiment("set_order", "in a fresh process with another PYTHONHASHSEED", fixed, prober)
    # An earlier run in this process may have filled a shared variable already, so that every copy of it agrees.
    for prober in elsewhere[:1]:
        yield _Experiment("shared_state", "in a fresh process with agents kept apart", apart, prober)


def _verdict(scenario: Scenario, control: Probe, fixed: Conditions, experiment: _Experiment) -> Verdict:
    first = probe(scenario, replace(fixed, transcribe=True))
    second = experiment.prober(scenario, replace(experiment.conditions, transcribe=True))
    lines = [_ADVICE[experiment.blames]]
    if experiment.blames == "shared_state" and control.changed:
        lines.append(f"The run changed: {', '.join(control.changed)}.")
    pair = next(((a, b) for a, b in zip_longest(first.lines, second.lines) if a != b), None)
    if pair is None and first.answers != second.answers:
        a, b = next((a, b) for a, b in zip_longest(first.answers, second.answers) if a != b)
        time_us, name, _ = min(answer for answer in (a, b) if answer)
        lines.append(f"No event differs, but the agents' state does. At {seconds(time_us)} s, {name}")
        for title, run in (("at first", first), (experiment.change, second)):
            said = [answer.says for answer in run.answers if answer.name == name and answer.time_us <= time_us]
            lines.append(f"  {title}: {said[-1] if said else 'is not asked'}")
        return Verdict(experiment.blames, MODE, time_us, "\n".join(lines))
    if pair is None:
        lines.append(f"The digest differs {experiment.change}. {second.error or first.error}".strip())
        return Verdict(experiment.blames, MODE, min(first.horizon_us, second.horizon_us), "\n".join(lines))
    earliest = min(line for line in pair if line)
    lines.append(
        f"The first event that differs is input {earliest.event} of agent {earliest.agent}, "
        f"at {seconds(earliest.time_us)} s."
    )
    for title, run in (("at first", first), (experiment.change, second)):
        lines.append(f"  {title}: {_text(next((line for line in run.lines if line[1:3] == earliest[1:3]), None))}")
    return Verdict(experiment.blames, MODE, earliest.time_us, "\n".join(lines), agent=earliest.agent)


def _text(line: Line | None) -> str:
    if line is None:
        return "there is no such input"
    deeds = "; ".join(map(clip, line.deeds)) or "does nothing"
    return f"on {clip(line.input)} at {seconds(line.time_us)} s, it {clip(deeds, 300)}"
