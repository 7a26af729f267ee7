"""The few facts of a run that questions need, read from its folder as plain data. Nothing is imported for them."""

from dataclasses import dataclass
from typing import Any

import msgspec

from d2demu.runs.record.limits import Limits
from d2demu.runs.record.result import Result
from d2demu.runs.record.shapes import Shape
from d2demu.runs.record.tables import Level
from d2demu.world.errors import InputError
from d2demu.world.faults import Fault, hits
from d2demu.world.ids import agent_of
from d2demu.world.radio.dcf import lone_goodput_bps
from d2demu.world.units import MICROS, to_micros


class _Manifest(msgspec.Struct):
    record: Level
    inputs: dict[str, str]
    versions: dict[str, str]
    limits: Limits | None = None
    rows: dict[str, int] | None = None
    messages: dict[str, dict[str, Any] | None] = {}


@dataclass(frozen=True)
class Group:
    name: str
    role: str
    agents: range


@dataclass(frozen=True)
class WifiFacts:
    setup_s: float
    idle_bps: float
    """The rate of a transfer on an idle medium."""


@dataclass(frozen=True)
class Outline:
    groups: tuple[Group, ...]
    agents: int
    files: int | None
    pieces: int
    """How many make a file."""
    duration_s: float
    warm_up_s: float
    latency_s: float
    longest_flight_s: float
    """No copy of a message takes longer, whatever faults delay it."""
    usual_flight_s: float
    """The same, but for the messages that a shared medium holds up."""
    wifi: WifiFacts | None
    faults: tuple[Fault, ...]
    kept: Limits | None
    """The limits of a recording at "all", or `None` at a lower level."""
    rows: dict[str, int] | None
    shapes: dict[str, Shape]
    inputs: dict[str, str]
    versions: dict[str, str]

    @property
    def delays_by_fault(self) -> bool:
        return any(fault.kind in ("delay", "pause") for fault in self.faults)

    def pauses(self, agent: int) -> list[Fault]:
        """Return the faults that pause an agent."""
        return [fault for fault in self.faults if fault.kind == "pause" and agent in (fault.agents or ())]

    def cuts(self, sender: int, receiver: int) -> list[Fault]:
        """Return the faults that cut the transfers from one agent to another."""
        return [fault for fault in self.faults if fault.kind == "cut" and hits(fault, sender, receiver)]

    def check_agent(self, agent: int) -> None:
        if not 0 <= agent < self.agents:
            raise InputError(f"there is no agent {agent}: this run's ids go from 0 to {self.agents - 1}.")

    def check_file(self, file: int) -> None:
        if not 0 <= file < (self.files or 1 << 62):
            last = f" to {self.files - 1}" if self.files else " upwards"
            raise InputError(f"there is no file {file}: this run's ids go from 0{last}.")

    def group_of(self, agent: int) -> Group:
        self.check_agent(agent)
        return next(group for group in self.groups if agent in group.agents)

    def requester(self, request_id: int) -> int:
        if not 0 <= agent_of(request_id) < self.agents:
            raise InputError(f"there is no request {request_id}. The ids are in the `id` column of requests().")
        return agent_of(request_id)


def outline_of(result: Result) -> Outline:
    scenario = result.scenario
    try:
        manifest = msgspec.convert(result.manifest, _Manifest)
        groups, count = [], 0
        for name, group in scenario["groups"].items():
            groups.append(Group(name, str(group["role"]), range(count, count := count + group["count"])))
        latency_s = to_micros(scenario["radio"]["latency"]) / MICROS
        faults = tuple(map(Fault.model_validate, scenario.get("faults", ())))
        lags_s = [(fault.by or latency_s) + 1 / MICROS for fault in faults]
        channel, wifi = scenario["radio"]["channel"], None
        if channel["model"] == "wifi":
            wifi = WifiFacts(to_micros(channel["setup"]) / MICROS, lone_goodput_bps(channel["phy_rate"]))
        lags_s += [(fault.end or scenario["duration"]) - fault.start for fault in faults if fault.kind == "pause"]
        return Outline(
            groups=tuple(groups),
            agents=count,
            files=msgspec.convert(result.manifest.get("files"), int | None),
            pieces=int(scenario["library"].get("pieces", 1)),
            duration_s=float(scenario["duration"]),
            warm_up_s=to_micros(scenario["results"]["warm_up"]) / MICROS,
            latency_s=latency_s,
            longest_flight_s=float(scenario["duration"]) if wifi else latency_s + sum(lags_s),
            usual_flight_s=latency_s + sum(lags_s),
            wifi=wifi,
            faults=faults,
            kept=(manifest.limits or Limits()) if manifest.record == "all" else None,
            rows=manifest.rows if result.complete else None,
            shapes=manifest.messages,
            inputs=manifest.inputs,
            versions=manifest.versions,
        )
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, msgspec.ValidationError) as error:
        raise InputError(
            f"{result.folder} is damaged: its run.json or scenario.toml is not as a run writes it ({error!r})."
        ) from None
