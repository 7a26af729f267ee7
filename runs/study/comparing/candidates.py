"""Equal terms: the scenario on which each protocol runs."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from d2demu.agents import Role, Scheme
from d2demu.agents.protocols import BUILT_IN
from d2demu.runs.scenario import Scenario
from d2demu.runs.scenario.loading import as_table, validate
from d2demu.runs.scenario.protocols import assign_protocols, find_scheme
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.study.comparing.tuning import tuned_settings
from d2demu.world import plugins
from d2demu.world.errors import InputError, suggest
from d2demu.world.units import ByteBudget

_IMPORTANT_SHARE: Final = {"dgpa": 1 / 4, "ufc": 6 / 20}
"""The schemes that cache on important users only, and the share of the devices that they appoint by default."""
_FREE: Final = ("preload", "geographic")
"""The protocols that fill their caches without fetching."""
_ORACLES: Final = ("oracle", "given")


@dataclass(frozen=True)
class Candidate:
    """One of the protocols compared, with the scenario on which it runs."""

    name: str
    scenario: Scenario
    terms: str
    """How it differs from the scenario as written, beyond the protocol."""
    reference: str
    at_stations: bool
    """Whether it caches only at base stations, and so can save only the backhaul."""
    told: bool
    """Whether its settings give it the true demand."""

    def settings(self) -> dict[str, object]:
        """Return the overrides that turn the common scenario into this one."""
        table = as_table(self.scenario)
        return {key: table[key] for key in ("groups", "protocols")}


class CommonScenario:
    """A scenario with its protocols taken out. Its `warm_up_s` is the one given, or else half of the run."""

    def __init__(self, scenario: Scenario, warm_up_s: float | None = None) -> None:
        self.notes: list[str] = []
        self._origin, self.folder = scenario.origin, Path(scenario._folder)
        self.table = as_table(scenario)
        self._params: dict[str, dict[str, Any]] = self.table.pop("protocols")
        self._named = [name for group in self.table["groups"].values() for name in group.pop("protocols", ())]
        self._hide_ranks()
        self.resolved = ResolvedScenario(self._scenario(self.table))
        duration_s = self.resolved.duration_s
        self.warm_up_s = self.table["results"]["warm_up"] = duration_s / 2 if warm_up_s is None else warm_up_s
        if not self.resolved.demand:
            raise scenario.error("groups", 'nobody asks for a file. Give a group request_every = "1min".')
        caches = {name: group.cache for name, group in scenario.groups.items() if self.resolved.groups[name]}
        self._caches = {name: cache for name, cache in caches.items() if cache}
        if not self._caches:
            raise scenario.error("groups", "nobody can store a file. Give a group a cache, as in cache = 10.")
        by_files = [name for name, cache in self._caches.items() if not isinstance(cache, ByteBudget)]
        self._unit = "files" if len(by_files) == len(self._caches) else "bytes"
        devices = sum(len(self.resolved.groups[n]) for n in self._caches if scenario.groups[n].role != "base_station")
        self.suited = tuned_settings(duration_s, self.warm_up_s, devices, self.places)
        """The settings that each built-in scheme gets, unless the scenario has its own."""
        sizes = self.resolved.catalogue.sizes
        if by_files and sizes.min() < sizes.max():
            self.notes.append(
                f"Storage is unequal: files differ in size, but the cache of {', '.join(by_files)} counts files, so a "
                'protocol that keeps larger ones holds more bytes. Give a budget in bytes, as in cache = "200MB".'
            )

    def candidates(self, references: Sequence[str] | None) -> list[Candidate]:
        """Return the protocols named, or else the scenario's own and every built-in one that can run here."""
        if references is not None:
            found = [self.candidate(plugins.anchor(reference, Path.cwd())) for reference in references]
        else:
            own = [name for name in dict.fromkeys(self._named) if name not in BUILT_IN and _writers(name)]
            found = [self.candidate(name) for name in own]
            for name in (name for name in BUILT_IN if name not in _FREE):
                try:
                    found.append(self.candidate(name))
                except InputError as error:
                    self.notes.append(f"{name} is left out, since it cannot run here: {error}")
        names = [candidate.name for candidate in found]
        if not names:
            raise InputError("there is no protocol to compare. Name some, as in --protocol lru --protocol complement.")
        known = {name.rpartition(":")[2].lower() for name in (*names, *self._named, *BUILT_IN)}
        for name in (name for name in self._params if name.lower() not in known):
            raise InputError(f"{self._origin}: protocols.{name}: there is no such protocol. {suggest(name, known)}")
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'two of the protocols are called "{name}". List each once, or rename one.')
        return found

    def candidate(self, reference: str) -> Candidate:
        """Return a protocol on equal terms with the others. Raises `InputError` if it cannot run here."""
        name, table, writers = reference.rpartition(":")[2], deepcopy(self.table), _writers(reference)
        given = next((keys for key, keys in self._params.items() if key.lower() == name.lower()), {})
        chosen = {key: entry for key, entry in self.suited.get(reference, {}).items() if key not in given}
        table["protocols"] = {name: chosen | given}
        whole = isinstance(plugins.find(reference, "protocol", BUILT_IN), Scheme)
        for group in table["groups"].values():
            if group["role"] != "base_station" or (whole and "base_station" in writers):
                group["protocols"] = [reference]
        terms = [
            f"{key} = {entry:g}" if isinstance(entry, float) else f"{key} = {entry}" for key, entry in chosen.items()
        ]
        if writers == {"base_station"}:
            terms += self._store_at_stations(table)
        elif reference in _IMPORTANT_SHARE:
            terms += self._store_at_few(table, _IMPORTANT_SHARE[reference], (chosen | given).get("important_users"))
        scenario, resolved = self._scenario(table), self.resolved
        assign_protocols(scenario, resolved.groups, resolved.network, resolved.catalogue)
        oracles = {key: entry for key, entry in _with_own_of_groups(given).items() if entry in _ORACLES}
        self.notes += [
            f'{name} is told the true demand, by protocols.{name}.{key} = "{entry}". Remove that for equal terms.'
            for key, entry in oracles.items()
        ]
        return Candidate(name, scenario, ", ".join(terms), reference, writers == {"base_station"}, bool(oracles))

    @property
    def places(self) -> int:
        """How many files of the mean size the devices' caches hold in all."""
        return int(self._devices_room() / (self.resolved.catalogue.sizes.mean() if self._unit == "bytes" else 1))

    def _store_at_stations(self, table: dict[str, Any]) -> list[str]:
        moved, stations = self._devices_room(), len(self.resolved.site.stations)
        if not moved or not stations:
            return []
        for name, group in table["groups"].items():
            at_station = group["role"] == "base_station"
            group["cache"] = self._written(self._room(name) + moved // stations) if at_station else 0
        return ["the devices' storage is at the stations"]

    def _store_at_few(self, table: dict[str, Any], share: float, important: object) -> list[str]:
        groups = {n: g for n, g in table["groups"].items() if g["role"] != "base_station" and n in self._caches}
        eligible = sum(len(self.resolved.groups[name]) for name in groups)
        if not eligible:
            return []
        count = min(important, eligible) if type(important) is int and important > 0 else math.ceil(share * eligible)
        cache = self._written(self._devices_room() // count)
        for group in groups.values():
            group["cache"] = cache
        each = f"{self._devices_room() // count:,} bytes" if self._unit == "bytes" else f"{cache} files"
        return [f"the devices' storage is at {count} important users, {each} each"]

    def _room(self, group: str) -> int:
        """Return one agent's cache. Beside caches in bytes, one that counts files has the mean size for each."""
        cache = self._caches.get(group, 0)
        converts = self._unit == "bytes" and not isinstance(cache, ByteBudget)
        return int(cache * self.resolved.catalogue.sizes.mean()) if converts else int(cache)

    def _devices_room(self) -> int:
        devices = (name for name, group in self.table["groups"].items() if group["role"] != "base_station")
        return sum(self._room(name) * len(self.resolved.groups[name]) for name in devices)

    def _written(self, room: int) -> int | str:
        """Return a group's `cache` for that much room."""
        return f"{room}B" if self._unit == "bytes" else min(room, self.resolved.catalogue.files)

    def _hide_ranks(self) -> None:
        """Shuffle the files of plain Zipf demand, where a protocol could otherwise read popularity from their ids."""
        library = self.table["library"]
        if "requests" in library:
            return
        asking = [group for group in self.table["groups"].values() if "request_every" in group or "demand" in group]
        demands = [group.get("demand", {"model": "zipf"}) for group in asking]
        by_id = [demand for demand in demands if demand["model"] in ("zipf", "tastes") and "order" not in demand]
        names_files = any(demand.get("flash") for demand in demands) or library["file_size"]["model"] == "list"
        if len(by_id) == len(demands) and by_id and not names_files:
            for group, demand in zip(asking, demands, strict=True):
                group["demand"] = {**demand, "order": "shuffled"}
            self.notes.append('Demand has order = "shuffled" here, so that no file\'s id betrays its popularity.')
        elif by_id or any(demand["model"] in ("mix", "preferences") for demand in demands):
            self.notes.append("Low ids may be the popular files here, which favours a protocol that breaks ties by id.")

    def _scenario(self, table: Mapping[str, object]) -> Scenario:
        return validate(table, self._origin, self.folder)


def _with_own_of_groups(params: dict[str, Any]) -> dict[str, Any]:
    """Return a protocol's parameters, with those that groups set for themselves under their dotted keys."""
    groups = params["groups"] if isinstance(params.get("groups"), dict) else {}
    tables = {name: table for name, table in groups.items() if isinstance(table, dict)}
    return params | {f"groups.{name}.{key}": entry for name, table in tables.items() for key, entry in table.items()}


def _writers(reference: str) -> set[Role]:
    """Return the roles in which a protocol says that it writes the cache."""
    scheme = find_scheme(reference)
    return {role for role, parts in scheme.parts.items() if any(part.writes_cache for part in parts)}
