"""How many agents each group has, and which node of a trace each agent is."""

from dataclasses import dataclass

from d2demu.runs.scenario.schema import MAX_AGENTS, Scenario
from d2demu.world.movement.trace import Trace
from d2demu.world.streams import stream
from d2demu.world.traces import Contacts, read_movement


@dataclass(frozen=True)
class Population:
    groups: dict[str, range]
    labels: tuple[str | None, ...]
    """Each agent's name in its trace. Empty without a trace."""
    notes: tuple[str, ...] = ()


def count_agents(scenario: Scenario, contacts: Contacts | None) -> Population:
    """Give out agent ids from 0, through the groups in order."""
    names = _from_contacts(scenario, contacts) if contacts else _from_counts(scenario)
    groups = {}
    labels: list[str | None] = []
    for name, (count, group_labels) in names.items():
        groups[name] = range(len(labels), len(labels) + count)
        if groups[name].stop > MAX_AGENTS:
            raise scenario.error(f"groups.{name}.count", f"a run has at most {MAX_AGENTS:,} agents. Use fewer.")
        labels += group_labels or [None] * count
    if not labels:
        raise scenario.error("groups", "there are no agents. Add a table such as [groups.phones], with count = 100.")
    unused = [
        f"groups.{name}.{key}"
        for name, group in scenario.groups.items()
        for key in ("placement", "mobility", "range")
        if contacts and getattr(group, key) is not None
    ]
    notes = (f"Links come from the contact trace, so these have no effect: {', '.join(unused)}.",) if unused else ()
    return Population(groups, tuple(labels) if any(labels) else (), notes if contacts else _unaligned(scenario))


def _unaligned(scenario: Scenario) -> tuple[str, ...]:
    """Return a note if groups replay movement traces whose clocks start apart, as each is shifted by itself."""
    starts_s = {
        name: read_movement(group.mobility).origin_s
        for name, group in scenario.groups.items()
        if isinstance(group.mobility, Trace)
    }
    if len(set(starts_s.values())) < 2:
        return ()
    listed = ", ".join(f"{name} at {start_s:,.15g} s" for name, start_s in starts_s.items())
    return (f"Each movement trace is shifted to start at time 0, so their clocks no longer agree: {listed}.",)


def _from_counts(scenario: Scenario) -> dict[str, tuple[int, tuple[str, ...]]]:
    names = {}
    for name, group in scenario.groups.items():
        with scenario.blaming(f"groups.{name}.mobility"):
            labels = (group.mobility.trace_labels() if group.mobility else None) or ()
        if labels and group.count not in (None, len(labels)):
            raise scenario.error(
                f"groups.{name}.count", f"the movement trace has {len(labels)} nodes. Leave count out."
            )
        count = group.count
        if group.placement and not labels:
            with scenario.blaming(f"groups.{name}.placement"):
                count = group.placement.draw_count(count, scenario.world.area, stream(scenario.seed, name, "count"))
        if not labels and count is None and group.role != "base_station":
            raise scenario.error(
                f"groups.{name}.count", "say how many agents the group has, or take them from a trace: world.contacts."
            )
        names[name] = len(labels) or (1 if count is None else count), labels
    return names


def _from_contacts(scenario: Scenario, contacts: Contacts) -> dict[str, tuple[int, tuple[str, ...]]]:
    devices = {name: group.count for name, group in scenario.groups.items() if group.role != "base_station"}
    open_groups = [name for name, count in devices.items() if count is None]
    rest = len(contacts.labels) - sum(count or 0 for count in devices.values())
    if len(open_groups) > 1:
        raise scenario.error(
            f"groups.{open_groups[1]}.count",
            f'only one group can take the rest of the trace, and "{open_groups[0]}" does. Give this one a count.',
        )
    if rest < 0 or (rest and not open_groups):
        largest = max(devices, key=lambda name: devices[name] or 0, default="phones")
        raise scenario.error(
            f"groups.{largest}.count",
            f"the contact trace has {len(contacts.labels)} nodes, but the groups count {len(contacts.labels) - rest} "
            "devices. Leave one group's count out, and it takes the rest.",
        )
    names, taken, stations = {}, 0, 0
    for name, group in scenario.groups.items():
        if name in devices:
            count = rest if group.count is None else group.count
            names[name] = count, contacts.labels[taken : taken + count]
            taken += count
        else:
            names[name] = 1 if group.count is None else group.count, ()
            stations += names[name][0]
            if stations > 1:
                raise scenario.error(
                    f"groups.{name}.count",
                    "a contact trace has no positions to divide into cells. Use one base station.",
                )
    return names
