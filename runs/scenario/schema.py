"""The keys of a scenario, with their types and defaults."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from d2demu.runs.errors import describe_shortage
from d2demu.world import plugins
from d2demu.world.demand.library import Library
from d2demu.world.demand.models import AnyDemand
from d2demu.world.errors import InputError
from d2demu.world.faults import Fault, FaultKind
from d2demu.world.movement.base import AnyMobility, AnyPlacement, AnyPresence
from d2demu.world.parts import Settings, folder_of, refuse
from d2demu.world.radio import AnyChannel, DiscChannel
from d2demu.world.social import AnyCommunities, AnyTies
from d2demu.world.traces import TraceFile
from d2demu.world.units import (
    OR_ONE_FOR_BOTH,
    BitsPerSecond,
    Capacity,
    Count,
    Joules,
    Metres,
    Period,
    PositiveCount,
    Seconds,
    Share,
    Watts,
    to_micros,
)

MAX_AGENTS = 10_000_000
Side = Annotated[Metres, Field(gt=0)]


def _protocol_names(value: object, info: ValidationInfo) -> object:
    entries = [value] if isinstance(value, str | type) else value
    if not isinstance(entries, list | tuple):
        return entries
    names = [plugins.reference_to(entry) if isinstance(entry, type) else entry for entry in entries]
    return [plugins.anchor(name, folder_of(info)) if isinstance(name, str) else name for name in names]


class WorldTable(Settings):
    area: tuple[Side, Side] = (1000.0, 1000.0)
    tick: Period = 1.0
    contacts: TraceFile | None = None
    wrap: Annotated[bool, Field(strict=True)] | None = None
    """Whether opposite edges of the area meet, so that distances are taken the shorter way round."""

    @model_validator(mode="after")
    def _wrapping_needs_positions(self) -> Self:
        if self.wrap and self.contacts:
            raise refuse("wrap", "a contact trace has no positions to wrap round. Remove one of the two.")
        return self


class RadioTable(Settings):
    range: Metres = 25.0
    latency: Period = 0.01
    loss: Share = 0.0
    discovery: Literal["beacons", "link"] = "beacons"
    beacon_every: Period = 1.0
    beacon_misses: PositiveCount = 3
    rate: BitsPerSecond = 20e6
    cellular_rate: BitsPerSecond | None = None
    cell_capacity: BitsPerSecond | None = None
    power: Watts = 0.2
    station_power: Watts = 20.0
    receive_power: Watts | None = None
    idle_power: Watts | None = None
    hysteresis: Metres = 0.0
    channel: AnyChannel = DiscChannel()


class BackhaulTable(Settings):
    delay: Seconds = 0.0
    rate: BitsPerSecond | None = None


class FetchingTable(Settings):
    timeout: Period | None = None
    peer_tries: PositiveCount = 2
    station_tries: PositiveCount = 8
    holders: Count = 3
    queue: Count = 8
    deadline: Seconds = 0.0
    max_hops: Annotated[PositiveCount, Field(le=64)] = 1
    search: Literal["flood", "pruned"] | None = None
    """How relays pass a search on. Without it, they flood."""


class SocialTable(Settings):
    ties: AnyTies | None = None
    communities: AnyCommunities | None = None
    serve: Literal["anyone", "friends"] = "anyone"

    @model_validator(mode="after")
    def _friends_need_ties(self) -> Self:
        if self.serve == "friends" and self.ties is None:
            raise refuse(
                "serve", 'nobody has friends. Add ties, such as ties = { model = "random", probability = 0.1 }.'
            )
        return self


class ResultsTable(Settings):
    warm_up: Seconds = 0.0
    every: Period | None = None


class ReplayTable(Settings):
    """What `d2demu check` writes into a replay, to tell later whether it still tests the same thing."""

    time: Seconds
    """When the property broke."""
    protocols: tuple[str, ...]
    aimed: str
    """A checksum of the replay's own faults."""
    hits: tuple[str, ...]
    """For each fault, a checksum of the messages that it hit until then."""
    trials: PositiveCount
    """With `duration` and `faults`, the search that found the failure."""
    duration: Period
    faults: tuple[Fault, ...] = ()


class CheckTable(Settings):
    """What `d2demu check` tries. A plain run ignores it."""

    faults: tuple[FaultKind, ...] = ("drop", "duplicate", "delay", "partition", "crash", "pause", "drift", "cut")
    most_faults: Annotated[PositiveCount, Field(le=100)] = 40
    most_drift: Annotated[float, Field(gt=0, le=0.9, strict=True)] = 0.05
    histories: tuple[str, ...] | None = None
    """Properties of the records, each as "file.py:function"."""
    commands: dict[str, Annotated[tuple[str, ...], Field(min_length=1)]] | None = None
    """How to start each outside program, by its name."""
    properties: tuple[str, ...] | None = None
    hash_seeds: Annotated[Count, Field(le=16)] = 2
    replay: ReplayTable | None = None


class OutsideTable(Settings):
    """A program in another process, and the agents that it plays."""

    agents: tuple[Count, ...] | None = None
    group: str | None = None
    replaces: str | None = None
    """The protocol whose place it takes on those agents. Without it, the program runs after their protocols."""
    messages: dict[str, dict[str, str]] = Field(default_factory=dict)
    """Classes of message that no Python file defines: the type of each field, by name."""
    patience: Period = 60.0
    """How long, by the wall clock, it may take to connect and to answer an input."""

    @model_validator(mode="after")
    def _names_its_agents(self) -> Self:
        if bool(self.agents) == (self.group is not None):
            raise refuse("agents", 'say whom it plays in one way: agents = [0, 3], or group = "phones".')
        return self


class Battery(Settings):
    capacity: Joules | None = None
    """Without it, the level never falls."""
    level: Annotated[tuple[Share, Share], OR_ONE_FOR_BOTH] = (1, 1)
    idle_power: Watts | None = None
    """Without it, the [radio] table's."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_capacity(cls, table: object) -> object:
        return {"capacity": table} if isinstance(table, str | int | float) else table

    @model_validator(mode="after")
    def _level_rises(self) -> Self:
        if self.level[0] > self.level[1]:
            raise refuse("level", "the lowest level is above the highest. Swap them.")
        return self


class Group(Settings):
    role: Literal["ue", "helper", "important_user", "base_station"] = "ue"
    count: Annotated[Count, Field(le=MAX_AGENTS)] | None = None
    cache: Capacity = 0
    protocols: Annotated[tuple[str, ...] | None, BeforeValidator(_protocol_names)] = None
    placement: AnyPlacement | None = None
    mobility: AnyMobility | None = None
    presence: AnyPresence | None = None
    request_every: Period | None = None
    demand: AnyDemand | None = None
    deadline: Seconds | None = None
    selfish: Share | None = None
    battery: Battery | None = None
    range: Metres | None = None
    power: Watts | None = None

    @model_validator(mode="after")
    def _keys_fit_the_role(self) -> Self:
        if self.role == "base_station":
            for key in ("request_every", "demand", "deadline", "selfish", "battery"):
                if getattr(self, key) is not None:
                    raise refuse(key, "this key is for devices, and these are base stations. Remove it.")
        return self


class Scenario(Settings):
    """Everything that fixes a run."""

    seed: Annotated[Count, Field(lt=1 << 63)] = 1
    duration: Period | None = None
    world: WorldTable = WorldTable()
    radio: RadioTable = RadioTable()
    backhaul: BackhaulTable = BackhaulTable()
    library: Library = Library()
    fetching: FetchingTable = FetchingTable()
    social: SocialTable = SocialTable()
    results: ResultsTable = ResultsTable()
    groups: dict[Annotated[str, Field(min_length=1)], Group]
    protocols: dict[str, dict[str, object]] = Field(default_factory=dict)
    faults: tuple[Fault, ...] = ()
    check: CheckTable | None = None
    outside: dict[Annotated[str, Field(min_length=1)], OutsideTable] | None = None

    _origin: str = PrivateAttr("scenario")
    _folder: str = PrivateAttr(".")

    @model_validator(mode="after")
    def _replies_can_arrive(self) -> Self:
        timeout, latency = self.fetching.timeout, self.radio.latency
        if timeout is not None and to_micros(timeout) < 2 * to_micros(latency):
            raise refuse(
                ("fetching", "timeout"), f"a reply needs two latencies, {2 * latency:g} s. Allow at least that."
            )
        return self

    @property
    def origin(self) -> str:
        """The file or bundled name that it was read from."""
        return self._origin

    def error(self, key: str, message: str) -> InputError:
        """Return the error that blames one key."""
        return InputError(f"{self._origin}: {key}: {message}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the scenario's name and `key` in front of any `InputError` or `MemoryError` from the block."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from error
        except MemoryError as error:
            raise self.error(key, describe_shortage(error)) from None
