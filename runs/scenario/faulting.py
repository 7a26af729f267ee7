"""The checks of `[[faults]]` that need the rest of the scenario."""

from d2demu.agents.messages import kind_names
from d2demu.runs.scenario.schema import Scenario
from d2demu.world.air import CHANNEL_NAMES
from d2demu.world.errors import suggest
from d2demu.world.faults import Fault
from d2demu.world.streams import Bools
from d2demu.world.units import MICROS, to_micros


def vet_faults(scenario: Scenario, is_station: Bools, end_us: int) -> list[str]:
    """Raise `InputError` for a fault that cannot work here, and return notes on those that come too late."""
    notes = []
    for place, fault in enumerate(scenario.faults):
        if problem := _problem(fault, is_station, to_micros(scenario.radio.latency)):
            raise scenario.error(f"faults[{place}].{problem[0]}", problem[1])
        if fault.start_us >= end_us:
            notes.append(f"faults[{place}] starts after the run's {end_us / MICROS:g} s, so it has no effect.")
    return notes


def _problem(fault: Fault, is_station: Bools, latency_us: int) -> tuple[str, str] | None:
    count = len(is_station)
    for key, agents in (("link", fault.link), ("agents", fault.agents)):
        if agents and max(agents) >= count:
            return key, f"there is no agent {max(agents)}. Ids run from 0 to {count - 1}, through the groups in order."
    if fault.link and fault.channel not in (None, real := CHANNEL_NAMES[int(is_station[list(fault.link)].sum())]):
        return "channel", f'the link between agents {fault.link[0]} and {fault.link[1]} is "{real}". Remove this key.'
    if fault.channel and is_station.sum() < (needed := CHANNEL_NAMES.index(fault.channel)):
        return "channel", f"no link here is {fault.channel}: that takes {needed} or more base stations."
    if fault.message is not None and fault.message not in kind_names():
        return "message", f'no message class is called "{fault.message}". {suggest(fault.message, kind_names())}'
    if fault.kind == "partition" and len(set(fault.agents or ())) == count:
        return "agents", "that is everyone, which cuts nothing. List one side: the other side is all the rest."
    # An order takes one latency, and none from before a crash may take effect after the restart.
    if fault.kind == "crash" and fault.end_us - fault.start_us < latency_us:
        return "end", f"a restart takes at least one latency, {latency_us / MICROS:g} s. Move the end later."
    return None
